import type { Attempt, AttemptContext } from '../job/attempt.js';
import { DownloadTotals } from '../job/download-totals.js';
import type { Task } from '../job/job.js';
import { secretsOf, secretsOfJob } from '../job/task-secrets.js';
import { runCall } from './call.js';
import { CommandExecutor, type CommandOptions } from './command/executor.js';
import type { HttpExecutor, HttpOptions } from './http/executor.js';
import { redactAttempt } from './redact-attempt.js';

/** Runs a task with the executor for its kind: a function call, a command or an HTTP request. */
export class Executors {
  readonly commands: CommandExecutor;
  readonly transfer = new DownloadTotals();
  private http: HttpExecutor | undefined;

  constructor(private readonly options: CommandOptions & Omit<HttpOptions, 'transfer'>) {
    this.commands = new CommandExecutor(options);
  }

  get hasHttp(): boolean {
    return this.http !== undefined;
  }

  /**
   * undici is slow to load, so it is loaded only for a run that has a request. Call this before the first permit, or the
   * first requests would leave late and in a bunch.
   */
  async loadHttp(): Promise<void> {
    const { HttpExecutor } = await import('./http/executor.js');
    this.http ??= new HttpExecutor({ ...this.options, transfer: this.transfer });
  }

  /**
   * For when the process exits: kills the running commands, and removes partial downloads unless they can be resumed.
   */
  abandon(): void {
    this.commands.signalAll('SIGKILL');
    this.http?.closeDownloads();
  }

  readonly execute = (task: Task, context: AttemptContext): Promise<Attempt> => {
    if (task.kind === 'call') return runCall(task, context);
    if (task.kind === 'command')
      return this.commands
        .run(task, context)
        .then((attempt) =>
          attempt.error === undefined
            ? attempt
            : redactAttempt(attempt, [...secretsOf(task), ...secretsOfJob(context.job)]),
        );
    if (!this.http) return this.loadHttp().then(() => this.execute(task, context));
    const sent = this.http.run(task, context);
    // A proxy client may see its own credentials, so hide only the run's secrets, which include those the proxy adds.
    return task.relay
      ? sent.then((attempt) => (attempt.error === undefined ? attempt : redactAttempt(attempt, [])))
      : sent;
  };
}
