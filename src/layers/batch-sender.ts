import { type Split, splitAnswers } from '../batches/answers.js';
import { type Batching, batchJobOf } from '../batches/grouper.js';
import { troubleIn } from '../batches/item-status.js';
import { AHEAD, type Check, type Send, type SendResult } from '../engine/send.js';
import { discardOutput } from '../job/attempt.js';
import { type BatchRow, hasEffect } from '../job/job.js';
import { JsonOutput } from '../picking/json-output.js';
import { RESPONSES_BEFORE_WARNING } from '../picking/miss-counter.js';
import type { Clock } from '../support/clock.js';
import { causeOf } from '../support/errors.js';
import { formatCount } from '../support/text.js';
import { type HandOutOptions, handOutAnswers, handOutWhole, type Row } from './batch-rows.js';

export type { Row };

export interface BatchSettings extends Batching, HandOutOptions {
  select: string | undefined;
}

export interface BatchOptions extends BatchSettings {
  clock: Clock;
  /** Stops the run, and says why. */
  giveUp(message: string): void;
  onError(error: unknown): void;
}

/** The statuses with which a server rejects a whole batch for one bad row, or for its size. */
const REJECTIONS = [400, 413, 414, 422, 431];
/** After this many bad rows in a row, a batch's next rows are sent singly: halving would take two requests for each. */
const BAD_BEFORE_SINGLES = 2;
/** After this many bad rows and no success at all, the fault is probably in the request and not in the rows. */
const BAD_BEFORE_UNSPLIT = 200;
/** One batch that is rejected for no row's fault may be a stray failure. */
const TOO_LARGE_TO_LEARN = 2;

/** Whether some of the rows might succeed without the others. An accepted 404 may be about only one of them. */
function isRejected({ attempt, outcome }: SendResult): boolean {
  const { reply, exit, isAccepted } = attempt ?? {};
  if (exit) return exit.status === 126 && /too long/.test(attempt?.error ?? '');
  return reply !== undefined && (isAccepted === true || (outcome === 'failed' && REJECTIONS.includes(reply.status)));
}

/** Sends a batch, and halves one that is rejected until the bad rows are alone. */
export class BatchSender {
  /** The most rows that a batch has succeeded with. */
  private mostServed = 0;
  private tooLarge = 0;
  private badRows = 0;
  private misfits = 0;

  constructor(
    private readonly next: Send,
    private readonly options: BatchOptions,
    private readonly sendAgain: (rows: Row[], waitMs: number) => void,
  ) {}

  /** Resolves when every row has its result, or has been given to `sendAgain`. */
  async send(rows: Row[], onStart: () => void): Promise<void> {
    const parts = [rows];
    let [badInRow, hasBadRow] = [0, false];
    let whole: SendResult | undefined;
    for (let part = parts.pop(); part; part = parts.pop()) {
      const most =
        badInRow >= BAD_BEFORE_SINGLES ? 1 : this.tooLarge >= TOO_LARGE_TO_LEARN ? this.mostServed : part.length;
      if (part.length > most) {
        parts.push(part.slice(most), part.slice(0, most));
        continue;
      }
      const result = await this.sendPart(part, part !== rows, onStart);
      const isBad = result !== undefined && isRejected(result);
      if (isBad && part.length > 1) {
        whole ??= result;
        discardOutput(result.attempt);
        result.release?.();
        // While nothing works, one row is tried alone, to notice when that changes.
        const cut = this.isHopeless ? part.length - 1 : Math.ceil(part.length / 2);
        parts.push(
          ...(this.isHopeless ? [part.slice(0, cut), part.slice(cut)] : [part.slice(cut), part.slice(0, cut)]),
        );
        continue;
      }
      badInRow = isBad ? badInRow + 1 : 0;
      if (isBad) this.badRows += 1;
      hasBadRow ||= isBad || result?.outcome !== 'ok';
      if (result?.outcome === 'ok') this.mostServed = Math.max(this.mostServed, part.length);
      this.handOut(part, result);
      if (isBad && whole && this.isHopeless) return this.failUnsplit(parts.flat(), whole);
    }
    if (whole && !hasBadRow) this.noteTooLarge(rows.length, whole);
  }

  /** The batch was rejected though none of its rows was bad. Unless as many rows have been served, its size was the cause. */
  private noteTooLarge(size: number, { error }: SendResult): void {
    if (size <= this.mostServed || this.mostServed === 0 || ++this.tooLarge < TOO_LARGE_TO_LEARN) return;
    this.options.noticeOnce(
      'size',
      `batches of ${formatCount(size)} rows are rejected (${error}), so they now go in parts of ${formatCount(this.mostServed)}. Give --batch the most that the server takes.`,
    );
  }

  private get isHopeless(): boolean {
    return this.mostServed === 0 && this.badRows >= BAD_BEFORE_UNSPLIT;
  }

  private sendPart(rows: Row[], isAhead: boolean, onStart: () => void): Promise<SendResult<unknown> | undefined> {
    const first = rows[0] as Row;
    const { select } = this.options;
    return this.next(
      batchJobOf(
        rows.map(({ job }) => job),
        this.options,
      ),
      {
        check: select === undefined ? undefined : this.splitCheck(rows, select),
        order: isAhead ? AHEAD + first.job.seq : undefined,
        isDue: first.options.isDue && ((): boolean => rows.some(({ options }) => options.isDue?.())),
        onStart(permit): void {
          onStart();
          for (const { options } of rows) options.onStart?.(permit);
        },
        holdsSlot: true,
      },
    );
  }

  private splitCheck(rows: readonly Row[], select: string): Check<Split | undefined> {
    return (attempt, task) => {
      if (attempt.isAccepted && (attempt.reply || !attempt.stdout?.size)) return { value: undefined };
      const own = rows[0]?.job.task ?? task;
      try {
        const options = {
          select,
          keyPath: this.options.key?.path,
          names: this.options.template.names,
          hasEffect: hasEffect(own),
          onSorted: this.noteSorted,
        };
        const split = splitAnswers(
          new JsonOutput(attempt),
          rows.map(({ job }) => job.row as BatchRow),
          options,
        );
        // An error in the response is then about some of its rows, which are judged one by one.
        if (attempt.reply && split.rows.some(({ items }) => items.length === 0 || items.some(troubleIn)))
          attempt.reply.signals = { ...attempt.reply.signals, warning: undefined };
        return { value: split };
      } catch (error) {
        const cause = causeOf(error).replace(/\.$/, '');
        if (!hasEffect(own)) return { error: cause };
        // More requests would take effect, and their answers would be lost too.
        if (this.mostServed === 0 && ++this.misfits === RESPONSES_BEFORE_WARNING)
          this.options.giveUp(
            `the first answers don't fit their rows, so no more are sent. The ${own.method}s so far took effect. Check --select and --batch.`,
          );
        return { error: `${cause} (the ${own.method} took effect: HTTP ${attempt.reply?.status})` };
      }
    };
  }

  private readonly noteSorted = (): void =>
    this.options.noticeOnce('index', 'answers that came in another order were matched to their rows by their "index".');

  private handOut(rows: Row[], result: SendResult | undefined): void {
    if (!result) for (const row of rows) row.resolve(row.failure);
    else if (result.outcome === 'ok' && result.checked)
      handOutAnswers(rows, result as SendResult<Split>, this.options, this.sendAgain);
    else handOutWhole(rows, result, this.options, this.sendAgain);
  }

  private failUnsplit(rows: Row[], { release: _release, ...whole }: SendResult): void {
    if (rows.length === 0) return;
    this.options.noticeOnce(
      'unsplit',
      `${BAD_BEFORE_UNSPLIT} rows were rejected one by one and nothing has succeeded, so rejected batches now fail whole. Check the request, or try every row with --batch 1.`,
    );
    const attempt = { ...whole.attempt, stdout: undefined, stderr: undefined };
    handOutWhole(rows, { ...whole, attempt }, this.options, this.sendAgain);
  }
}
