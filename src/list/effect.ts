import type { Attempt } from '../job/attempt.js';
import type { HttpTask } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Journal } from '../output/journal.js';
import type { Picker } from '../picking/picker.js';
import { UsageError } from '../support/errors.js';
import type { Host } from './host.js';

export interface EffectOptions {
  host: Host;
  picker: Picker | undefined;
  journal: Journal | undefined;
  /** What the journal knows the job by. */
  entry: string | undefined;
}

/** Keeps track of whether a POST or a PATCH took effect, so that it is not sent twice in silence. */
export class Effect {
  private isRecorded = false;

  constructor(
    private readonly task: HttpTask,
    private readonly options: EffectOptions,
  ) {}

  noteStart(): void {
    const { journal, entry } = this.options;
    if (this.isRecorded || !entry || 'idempotency-key' in this.task.headers) return;
    journal?.recordSending(entry);
    this.isRecorded = true;
  }

  /** Gives the job's error. If a PATH fits none of the first answers, more requests would only lose theirs too. */
  afterPicking({ reply }: Attempt, error: string | undefined): string | undefined {
    const { host, picker } = this.options;
    const { method } = this.task;
    if (picker?.findsNothing && !host.engine.stopped) {
      const message = `--select or --column finds nothing in the first answers, so no more are sent. The ${method}s so far took effect. Check the PATH`;
      // A column that is missing fails no job, so only an error keeps the run from exiting with 0.
      if (error === undefined) host.fail(new UsageError(`${message}, or add --column header:date to go on anyway.`));
      else {
        host.console.say(`${message}.`, 'red');
        host.stop('that PATH', 'finished');
      }
    }
    return error && reply ? `${error} (the ${method} took effect: HTTP ${reply.status})` : error;
  }

  noteEnd({ outcome, attempt, task }: Result): void {
    const { journal, entry } = this.options;
    if (!this.isRecorded || !entry || outcome === 'ok' || outcome === 'fallback' || task !== this.task) return;
    const status = attempt?.reply?.status ?? 0;
    if (attempt?.left === false || (status >= 400 && status < 500)) journal?.recordNoEffect(entry);
  }
}
