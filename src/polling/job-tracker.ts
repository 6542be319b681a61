// Decides from each answer what a polled job does next. It sends and prints nothing.
import type { InputRecord } from '../input/records.js';
import type { Job, Task } from '../job/job.js';
import { readsBody } from '../picking/answer-path.js';
import type { JsonOutput } from '../picking/json-output.js';
import { BadJobError } from '../support/errors.js';
import { printable, shorten } from '../support/text.js';
import { addressInHeaders, impliedAddress, isRepeatable } from './address.js';
import type { AddressContext } from './address-template.js';
import type { Polling, Submitted } from './polling.js';

export type Step =
  /** Ask at `address`, or else run the job's own task again. */
  | { kind: 'poll'; address: string | undefined }
  | { kind: 'follow'; address: string }
  /** The answer is the job's result. */
  | { kind: 'result' }
  /** The server says that the job has failed. */
  | { kind: 'failed'; error: string };

/** Follows one job from its first answer to its result. */
export class JobTracker {
  /** Undefined until the first answer has come. */
  submitted: Submitted | undefined;

  constructor(
    private readonly job: Job,
    private readonly record: InputRecord,
    private readonly polling: Polling,
  ) {}

  /** Goes on from an earlier run. The templates are filled again, in case one had a mistake. Throws a `BadJobError`. */
  resume(submitted: Submitted): Step {
    const { poll, follow, status } = this.polling;
    this.submitted = submitted;
    if (follow && (!status || submitted.address === undefined))
      return { kind: 'follow', address: follow.fill(this.context()) };
    try {
      submitted.address = poll?.fill(this.context()) ?? submitted.address;
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
    }
    if (submitted.address === undefined)
      throw new BadJobError('an earlier run has submitted it for --follow. Give that flag again');
    return { kind: 'poll', address: submitted.address };
  }

  /** `task` is the request that the answer is to, after any redirects. `isFirst` means that it is a submission. Throws a `BadJobError`. */
  after(output: JsonOutput, task: Task, isFirst: boolean): Step {
    const { status, follow } = this.polling;
    if (isFirst) this.submitted = undefined;
    // An accepted error has submitted nothing, unless the job is one that is asked again until it works.
    if (isFirst && output.attempt.isAccepted && !(status && isRepeatable(this.job.task))) return { kind: 'result' };
    const now = status?.read(output, isFirst) ?? { kind: 'done' };
    if (now.kind === 'failed') return now;
    this.note(output, task, isFirst);
    if (now.kind === 'pending' || (isFirst && this.isOnlyReceipt(output, task)))
      return { kind: 'poll', address: this.pollAddress(output, task, isFirst) };
    if (!follow || output.attempt.isAccepted) return { kind: 'result' };
    return { kind: 'follow', address: this.quoting(output, () => follow.fill(this.context(), output)) };
  }

  /** A fallback's answer is the result as it is, so it must not be one that is still pending. */
  afterFallback(output: JsonOutput): Step {
    const now = this.polling.status?.read(output, true);
    if (now?.kind === 'pending') throw new BadJobError('it does not meet --until, and a fallback is not polled');
    return now?.kind === 'failed' ? now : { kind: 'result' };
  }

  /** The status 200 of a reply that names another address says that the job was taken, and not that it is done. */
  private isOnlyReceipt(output: JsonOutput, task: Task): boolean {
    const { status, poll } = this.polling;
    if (!status || readsBody(status.until.path)) return false;
    return poll !== undefined || (task.kind === 'http' && addressInHeaders(output, task.url, true) !== undefined);
  }

  /** `--poll` is filled from the first answer alone. For `--follow`, a later answer's values replace the earlier ones. */
  private note(output: JsonOutput, task: Task, isFirst: boolean): void {
    const { poll, follow } = this.polling;
    const { address, base, values } = this.submitted ?? {};
    const own = output.attempt.isAccepted
      ? {}
      : { ...follow?.valuesIn(output), ...(isFirst && poll?.valuesIn(output)) };
    this.submitted = { address, base: task.kind === 'http' ? task.url : base, values: { ...values, ...own } };
  }

  private pollAddress(output: JsonOutput, task: Task, isFirst: boolean): string | undefined {
    const { poll } = this.polling;
    const submitted = this.submitted as Submitted;
    const own = this.job.task;
    if (poll) {
      submitted.address ??= this.quoting(output, () => poll.fill(this.context(), output));
      return submitted.address;
    }
    // A later answer's Location is more likely where the result will be, so only a monitor moves the address.
    const inHeader = task.kind === 'http' ? addressInHeaders(output, task.url, !isFirst) : undefined;
    submitted.address = inHeader ?? submitted.address ?? impliedAddress(own, task);
    if (submitted.address !== undefined || isRepeatable(own)) return submitted.address;
    return this.quoting(output, () => {
      throw new BadJobError('its reply has no Location or Operation-Location to poll. Give --poll');
    });
  }

  /** A job that can't be polled has still been submitted, so its error quotes the reply, which has its id. */
  private quoting(output: JsonOutput, find: () => string): string {
    try {
      return find();
    } catch (error) {
      const text = shorten(printable(output.attempt.stdout?.excerpt() ?? '').trim(), 200);
      throw error instanceof BadJobError && text
        ? new BadJobError(`${error.message.replace(/\.$/, '')}. The reply was ${text}`)
        : error;
    }
  }

  private context(): AddressContext {
    const { values, base } = this.submitted as Submitted;
    return { values, base, record: this.record, seq: this.job.seq };
  }
}
