import { Grouper } from '../batches/grouper.js';
import type { Send, SendOptions, SendResult } from '../engine/send.js';
import type { Job } from '../job/job.js';
import type { Cancel } from '../support/clock.js';
import { type BatchOptions, BatchSender, type Row } from './batch-sender.js';

/** How long a batch that is not full waits for more rows. */
const LINGER_MS = 1000;
/** Once no more input can come, it waits only for the rows that the cache is still looking up. */
const LAST_ROWS_MS = 20;

/** The batches that rows which are alike go into. */
interface Group {
  /** How many of its batches wait for their first permit. */
  queued: number;
  cancelTimer?: Cancel;
}

/** `paused` means that the input is not read until some row has ended. */
export type InputState = 'reading' | 'paused' | 'ended';

/** The layer of `--batch`. It takes single rows, and decides when a batch of them is sent. */
export class Batcher {
  private readonly grouper: Grouper<Row>;
  private readonly sender: BatchSender;
  private readonly groups = new Map<string, Group>();
  /** The rows that wait to be sent again, with the function that cancels each wait. */
  private readonly backingOff = new Map<Row[], Cancel>();
  private input: InputState = 'reading';
  private unanswered = 0;
  private isStopped = false;

  constructor(
    next: Send,
    readonly options: BatchOptions,
  ) {
    this.grouper = new Grouper(options, (rows, name) => this.dispatch(rows, name));
    this.sender = new BatchSender(next, options, (rows, waitMs) => this.addLater(rows, waitMs));
  }

  readonly send: Send = <T>(job: Job, options: SendOptions<T> = {}): Promise<SendResult<T> | undefined> =>
    new Promise((resolve) => this.add({ job, options, resolve: resolve as Row['resolve'], retries: 0, refusals: 0 }));

  noteInput(state: InputState): void {
    const wasStarved = this.isStarved;
    this.input = state;
    if (this.isStarved !== wasStarved) this.restartTimers();
  }

  /** Ends the rows that have not been handed to the engine. */
  stop(): void {
    this.isStopped = true;
    const waiting = [...this.backingOff];
    this.backingOff.clear();
    for (const [rows, cancel] of waiting) {
      cancel();
      for (const row of rows) this.add(row);
    }
    this.grouper.closeAll();
  }

  /** Whether no new row will be read before an open batch has been sent. */
  private get isStarved(): boolean {
    return this.input === 'ended' || (this.input === 'paused' && this.unanswered === 0);
  }

  private add(row: Row): void {
    if (this.isStopped) return void row.resolve(row.failure);
    const name = this.grouper.add(row);
    if (this.grouper.open.get(name)?.rows.length === 1 || this.isStarved) this.restartTimer(name);
  }

  private addLater(rows: Row[], waitMs: number): void {
    const { clock } = this.options;
    const add = (): void => {
      this.backingOff.delete(rows);
      for (const row of rows) this.add(row);
    };
    if (this.isStopped) add();
    else this.backingOff.set(rows, clock.at(clock.now() + waitMs, add));
  }

  private dispatch(rows: Row[], name: string): void {
    const group = this.groupOf(name);
    let isQueued = true;
    const leaveQueue = (): void => {
      if (!isQueued) return;
      isQueued = false;
      group.queued -= 1;
      this.restartTimer(name);
    };
    group.queued += 1;
    this.unanswered += 1;
    this.restartTimer(name);
    void this.sender.send(rows, leaveQueue).then(() => {
      leaveQueue();
      this.unanswered -= 1;
      if (this.input === 'paused' && this.isStarved) this.restartTimers();
    }, this.options.onError);
  }

  /** While an earlier batch waits for a permit, the open one could not start either, so it stays open for more rows. */
  private restartTimer(name: string): void {
    const { clock } = this.options;
    const group = this.groupOf(name);
    group.cancelTimer?.();
    if (group.queued > 0) return;
    if (!this.grouper.open.has(name)) return void this.groups.delete(name);
    const dueAt = clock.now() + (this.isStarved ? LAST_ROWS_MS : LINGER_MS);
    group.cancelTimer = clock.at(dueAt, () => this.grouper.close(name));
  }

  private restartTimers(): void {
    for (const name of this.grouper.open.keys()) this.restartTimer(name);
  }

  private groupOf(name: string): Group {
    const group = this.groups.get(name) ?? { queued: 0 };
    this.groups.set(name, group);
    return group;
  }
}
