import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Executors } from '../executors/executors.js';
import type { Entry, JobList } from '../input/job-list.js';
import type { Result } from '../job/result.js';
import { SHORTEST_TIMED_GAP_MS } from '../limiter/counter.js';
import type { Item, JobWriter } from '../output/job-writer.js';
import type { Host } from './host.js';
import { type Screen, screenEntry } from './screen.js';

/** Enough to keep every slot busy. More is read only to find a job that can start. */
const USUAL_READ_AHEAD = 256;
const MOST_READ_AHEAD = 50_000;
const MOST_READ_AHEAD_BYTES = 32 << 20;
const MOST_HELD_FOR_ORDER = 10_000;
const SLOW_REPLY_MS = 250;

export interface FeedOptions extends Screen {
  list: JobList;
  writer: JobWriter;
  executors: Executors;
  /** Output that waits for its turn is lost to a kill, so under `--resume` no more may wait than could run. */
  holdsLittle: boolean;
}

/** Hands a list's jobs to the engine, no faster than memory allows. */
export class Feed {
  private bytes = 0;
  private isStalled = false;
  private slowReply: NodeJS.Timeout | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly host: Host,
    private readonly options: FeedOptions,
  ) {
    host.onStall = (): void => this.noteStall();
    host.engine.onForget = (): void => {
      this.isStalled = false;
      this.wakeIfRoom();
    };
  }

  /** Resolves when every job has ended, or the run has stopped and its running jobs have ended. */
  async run(): Promise<void> {
    const { host } = this;
    // A stop must not wait for a line that may never come.
    await Promise.race([this.readAll().catch((error: unknown) => host.fail(error)), host.stopped]);
    await host.engine.idle();
  }

  private async readAll(): Promise<void> {
    const { engine, progress, console } = this.host;
    const { list, executors } = this.options;
    for await (const entries of list.entries()) {
      for (const entry of entries) {
        if (!executors.hasHttp && (entry.job?.task.kind === 'http' || entry.job?.fallback?.kind === 'http'))
          await executors.loadHttp();
        while (!this.hasRoom) {
          await new Promise<void>((resolve) => {
            this.wake = resolve;
          });
        }
        if (engine.stopped) return;
        const writing = this.admit(entry);
        if (writing) await writing;
      }
      await (console.err.isBackedUp ? console.err.flushed() : nextTurn());
    }
    progress.total = progress.read;
  }

  private get hasRoom(): boolean {
    const { engine } = this.host;
    const { writer, holdsLittle } = this.options;
    const { active, options } = engine;
    if (holdsLittle) return active + writer.heldCount < options.jobs;
    if (active === 0) return true;
    if (writer.heldCount >= MOST_HELD_FOR_ORDER || (this.bytes > MOST_READ_AHEAD_BYTES && active >= options.jobs))
      return false;
    return active < options.jobs + (this.isStalled && engine.hasRoom ? MOST_READ_AHEAD : USUAL_READ_AHEAD);
  }

  /** Reading far ahead takes time from the jobs, so it is not done for a wait that is soon over. */
  private noteStall(): void {
    const { engine, progress } = this.host;
    const { lanes } = engine.queue;
    const wait = lanes.barrierCount === 1 ? lanes.soonestWait() : undefined;
    if (wait?.cause === 'reply') {
      const { done } = progress;
      this.slowReply ??= setTimeout(() => {
        this.slowReply = undefined;
        if (progress.done !== done) return this.noteStall();
        this.isStalled = true;
        this.wakeIfRoom();
      }, SLOW_REPLY_MS).unref();
      return;
    }
    const isForAll = wait?.counter?.key === '' && engine.options.rules.length === 0;
    this.isStalled = !(isForAll && wait.counter && wait.counter.periodMs / wait.counter.count < SHORTEST_TIMED_GAP_MS);
    this.wakeIfRoom();
  }

  private wakeIfRoom(): void {
    const { wake } = this;
    if (!wake || !this.hasRoom) return;
    this.wake = undefined;
    wake();
  }

  private admit(entry: Entry): void | Promise<void> {
    const { engine, progress } = this.host;
    const { writer } = this.options;
    const { result, marks } = screenEntry(entry, this.options);
    const item: Item = { entry, place: progress.read++, marks };
    if (result || !entry.job) return writer.write(item, result as Result);

    const { length } = entry.record.text;
    this.bytes += length;
    engine.submit(entry.job, {
      deliver: (ended: Result): void | Promise<void> => {
        this.bytes -= length;
        return writer.write(item, ended);
      },
      drop: (): void => writer.passOver(item),
    });
  }
}
