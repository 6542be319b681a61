import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { secretsOf, secretsOfJob } from '../job/task-secrets.js';
import { Transfer } from '../job/transfer.js';
import { runCall } from './call.js';
import { CommandExecutor, type CommandOptions } from './command/executor.js';
import { conceal } from './conceal.js';
import type { HttpExecutor, HttpOptions } from './http/executor.js';

/** Runs a task of any kind. */
export class Executors {
  readonly commands: CommandExecutor;
  readonly transfer = new Transfer();
  private http: HttpExecutor | undefined;

  constructor(private readonly options: CommandOptions & Omit<HttpOptions, 'transfer'>) {
    this.commands = new CommandExecutor(options);
  }

  get hasHttp(): boolean {
    return this.http !== undefined;
  }

  /** undici is slow to load, so that happens only for a run with a request in it, and before its first permit. */
  async loadHttp(): Promise<void> {
    const { HttpExecutor } = await import('./http/executor.js');
    this.http ??= new HttpExecutor({ ...this.options, transfer: this.transfer });
  }

  /** However the process ends, no job outlives it, and no part that is of no use. */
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
          attempt.error === undefined ? attempt : conceal(attempt, [...secretsOf(task), ...secretsOfJob(context.job)]),
        );
    if (!this.http) return this.loadHttp().then(() => this.execute(task, context));
    const sent = this.http.run(task, context);
    // A client of the proxy may see its own credentials, and none of those that the proxy adds.
    return task.relay ? sent.then((attempt) => (attempt.error === undefined ? attempt : conceal(attempt, []))) : sent;
  };
}
