// Decides from each answer what a polled job does next. It sends and prints nothing.
import { isJsonObject, type JsonObject, jsonText } from '../input/fields.js';
import type { InputRecord } from '../input/records.js';
import { isSafe, type Job, type Task } from '../job/job.js';
import { Spool } from '../job/spool.js';
import { readsBody } from '../picking/answer-path.js';
import { JsonOutput } from '../picking/json-output.js';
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

const MAX_KEPT_REPLY = 2048;

/** Follows one job from its first answer to its result. */
export class JobTracker {
  /** Undefined until the first answer has come. */
  submitted: Submitted | undefined;
  private lastId: string | undefined;

  constructor(
    private readonly job: Job,
    private readonly record: InputRecord,
    private readonly polling: Polling,
  ) {}

  /** Goes on from an earlier run. The templates are filled again, in case one had a mistake. Throws a `BadJobError`. */
  resume(submitted: Submitted): Step {
    const { poll, follow, status } = this.polling;
    const stdout = new Spool(undefined, true);
    stdout.write(Buffer.from(submitted.reply ?? ''));
    const first = new JsonOutput({ stdout });
    try {
      const values = { ...follow?.valuesIn(first), ...poll?.valuesIn(first), ...submitted.values };
      this.submitted = { ...submitted, values };
      if (follow && (!status || submitted.isDone))
        return { kind: 'follow', address: this.quoting(first, () => follow.fill(this.context(), first)) };
      if (poll?.canFill(this.context())) this.submitted.address = undefined;
      return { kind: 'poll', address: this.submitted.address ?? this.pollAddress(first, { kind: 'call' }, true) };
    } finally {
      stdout.discard();
    }
  }

  /** `task` is the request that the answer is to, after any redirects. `isFirst` means that it is a submission. Throws a `BadJobError`. */
  after(output: JsonOutput, task: Task, isFirst: boolean): Step {
    const { status, follow } = this.polling;
    // An accepted error has submitted nothing, unless the job is one that is asked again until it works.
    if (isFirst && output.attempt.isAccepted && !(status && isRepeatable(this.job.task))) return { kind: 'result' };
    const now = status?.read(output, isFirst) ?? { kind: 'done' };
    if (now.kind === 'failed') return now;
    const submitted = this.noted(output, task, isFirst);
    this.submitted = submitted;
    if (now.kind === 'pending' || (isFirst && this.isOnlyReceipt(output, task)))
      return { kind: 'poll', address: this.pollAddress(output, task, isFirst) };
    if (!follow || output.attempt.isAccepted) return { kind: 'result' };
    if (isFirst) submitted.isDone = true;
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
  private noted(output: JsonOutput, task: Task, isFirst: boolean): Submitted {
    const { poll, follow } = this.polling;
    const { address, base, values, reply } = (isFirst ? undefined : this.submitted) ?? {};
    const { stdout } = output.attempt;
    const isShort = stdout !== undefined && stdout.size <= MAX_KEPT_REPLY;
    const own = output.attempt.isAccepted
      ? {}
      : { ...follow?.valuesIn(output), ...(isFirst && poll?.valuesIn(output)) };
    return {
      address,
      reply: isFirst && isShort && output.value !== undefined ? stdout.excerpt() : reply,
      base: task.kind === 'http' ? task.url : base,
      values: { ...values, ...own },
    };
  }

  private pollAddress(output: JsonOutput, task: Task, isFirst: boolean): string | undefined {
    const { poll, warnOnce } = this.polling;
    const submitted = this.submitted as Submitted;
    const own = this.job.task;
    if (poll) {
      submitted.address ??= this.quoting(output, () => poll.fill(this.context(), output));
      if (isFirst && !isSafe(own) && isJsonObject(output.value) && Object.keys(poll.valuesIn(output)).length === 0)
        warnOnce(
          'poll',
          `--poll takes nothing from the reply, so it may ask for another job than the one that was submitted. The reply has: ${shorten(printable(Object.keys(output.value).join(', ')), 200)}`,
        );
      return submitted.address;
    }
    // A later answer's Location is more likely where the result will be, so only a monitor moves the address.
    const inHeader = task.kind === 'http' ? addressInHeaders(output, task.url, !isFirst) : undefined;
    submitted.address = inHeader ?? submitted.address ?? impliedAddress(own, task);
    if (submitted.address !== undefined) return submitted.address;
    if (isRepeatable(own)) return void this.noteRepeat(output);
    return this.quoting(output, () => {
      throw new BadJobError('its reply has no Location or Operation-Location to poll. Give --poll');
    });
  }

  /** A command that is run again may be submitting a new job each time. */
  private noteRepeat({ value }: JsonOutput): void {
    const id = isJsonObject(value) ? Object.keys(value).find((key) => /^((job|task)_?)?id$/i.test(key)) : undefined;
    const now = id && jsonText((value as JsonObject)[id]);
    if (this.lastId !== undefined && now !== this.lastId)
      this.polling.warnOnce(
        'repeat',
        `job ${this.job.seq} is polled by running it again, and each answer has a new ${id}. If it submits a job each time, stop, and give --poll.`,
      );
    this.lastId = now;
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
