import type { OutputChecked } from '../flows/check-output.js';
import type { Attempt } from '../job/attempt.js';
import type { HttpTask } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Journal } from '../output/journal.js';
import type { Picker } from '../picking/picker.js';
import { UsageError } from '../support/errors.js';
import type { RunContext } from './run-context.js';

export interface SideEffectOptions {
  context: RunContext;
  picker: Picker | undefined;
  journal: Journal | undefined;
  /** What the journal knows the job by. */
  identity: string | undefined;
}

/** Journals whether one POST or PATCH may have taken effect, so that `--resume` can warn before it sends it again. */
export class SideEffectTracker {
  private isRecorded = false;

  constructor(
    private readonly task: HttpTask,
    private readonly options: SideEffectOptions,
  ) {}

  /** A request with an idempotency key is safe to repeat, so it is not recorded. */
  readonly noteStart = (): void => {
    const { journal, identity } = this.options;
    if (this.isRecorded || !identity || 'idempotency-key' in this.task.headers) return;
    journal?.recordSending(identity);
    this.isRecorded = true;
  };

  /**
   * If `--select` or `--column` failed, adds to the error that the request did take effect. If their PATH has matched
   * none of the first responses, this also stops the run: more requests would take effect, and their answers would be
   * lost too.
   */
  afterPicking<T>({ reply }: Attempt, checked: OutputChecked<T>): OutputChecked<T> {
    const { context, picker } = this.options;
    const { method } = this.task;
    const isExpectLost = 'error' in checked && checked.seemsMisspelt === true;
    if ((isExpectLost || picker?.findsNothing) && !context.engine.snapshot().isStopped) {
      const message = `${isExpectLost ? '--expect' : '--select or --column'} finds nothing in the first answers, so no more are sent. The ${method}s so far took effect. Check the PATH`;
      if ('error' in checked) {
        context.console.say(`${message}.`, 'red');
        context.stop('that PATH', 'finished');
      } else {
        // A missing column fails no job, so report an error, or the run would exit with 0.
        context.fail(new UsageError(`${message}, or add --column header:date to go on anyway.`));
      }
    }
    if (!('error' in checked && reply)) return checked;
    return { ...checked, error: `${checked.error} (the ${method} took effect: HTTP ${reply.status})` };
  }

  /** A request that was never sent or processed, or that got a 4xx, had no effect. */
  noteEnd({ outcome, attempt, task }: Result): void {
    const { journal, identity } = this.options;
    if (!this.isRecorded || !identity || outcome === 'ok' || outcome === 'fallback' || task !== this.task) return;
    const status = attempt?.reply?.status ?? 0;
    if (attempt?.wasSent === false || attempt?.isUnprocessed || (status >= 400 && status < 500))
      journal?.recordSettled(identity);
  }
}
