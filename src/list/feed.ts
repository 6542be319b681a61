import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Executors } from '../executors/executors.js';
import type { Entry, JobList } from '../input/job-list.js';
import type { Attempt } from '../job/attempt.js';
import { hasEffect } from '../job/job.js';
import type { Result } from '../job/result.js';
import { SHORTEST_TIMED_GAP_MS } from '../limiter/counter.js';
import type { Item, JobWriter } from '../output/job-writer.js';
import type { TableOutput } from '../output/table-output.js';
import { LONGEST_JSON } from '../picking/json-output.js';
import type { Picker } from '../picking/picker.js';
import { Effect } from './effect.js';
import type { Host } from './host.js';
import { Inspection } from './inspection.js';
import type { Paging } from './paged-job.js';
import { PagedJob } from './paged-job.js';
import { type Screen, screenEntry } from './screen.js';

/** Enough to keep every slot busy. More is read only to find a job that can start. */
const USUAL_READ_AHEAD = 64;
const USUAL_BACKING_OFF = 256;
const MOST_READ_AHEAD = 50_000;
const MOST_READ_AHEAD_BYTES = 32 << 20;
const MOST_HELD_FOR_ORDER = 10_000;
const SLOW_REPLY_MS = 250;
/** Each success lets one more job be between its attempts, beyond the usual, up to this many. */
const MOST_RETRYING = 10_000;

const LONGEST_BODY = {
  bytes: LONGEST_JSON.bytes,
  error: `--select and --column need JSON, and its body ${LONGEST_JSON.problem}`,
};

export interface FeedOptions extends Screen {
  list: JobList;
  writer: JobWriter;
  executors: Executors;
  picker?: Picker;
  table?: TableOutput;
  pages?: Paging;
  json?: boolean;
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
      if (options.holdsLittle) host.engine.recheckDue();
      this.wakeIfRoom();
    };
    host.engine.expectsMore = true;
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
    const { list, executors, table } = this.options;
    for await (const entries of list.entries({ onTable: table?.noteTable.bind(table) })) {
      if (!executors.hasHttp && entries.some(({ job }) => job?.task.kind === 'http' || job?.fallback?.kind === 'http'))
        await executors.loadHttp();
      for (let next = 0; next < entries.length; ) {
        while (!this.hasRoom) {
          await new Promise<void>((resolve) => {
            this.wake = resolve;
          });
        }
        if (engine.stopped) return;
        // The slots are shared out among all that have been read, and not given to the first.
        await engine.queue.together(() => {
          let writing: void | Promise<void>;
          do writing = this.admit(entries[next++] as Entry);
          while (!writing && next < entries.length && this.hasRoom && !engine.stopped);
          return writing;
        });
      }
      await (console.err.isBackedUp ? console.err.flushed() : nextTurn());
    }
    progress.total = progress.read;
    engine.expectsMore = false;
  }

  private get hasRoom(): boolean {
    const { engine, progress } = this.host;
    const { writer, holdsLittle } = this.options;
    const { active, jobs } = engine;
    // What is read beyond that only serves as probes: see `isDue`.
    if (holdsLittle && !this.needsProbes) return active + writer.heldCount < jobs;
    if (active === 0) return true;
    if (writer.heldCount >= MOST_HELD_FOR_ORDER || (this.bytes > MOST_READ_AHEAD_BYTES && active >= jobs)) return false;
    // A job that fails frees its slot, which is no reason to rush through the list.
    if (engine.backingOff.size >= USUAL_BACKING_OFF + Math.min(MOST_RETRYING, progress.counts.ok)) return false;
    return (
      active < jobs + (engine.inquiries > 0 || (this.isStalled && engine.hasRoom) ? MOST_READ_AHEAD : USUAL_READ_AHEAD)
    );
  }

  private get needsProbes(): boolean {
    const { retrying, inquiries } = this.host.engine;
    return retrying.size + inquiries > 0;
  }

  /** Reading far ahead takes time from the jobs, so it is not done for a wait that is soon over. */
  private noteStall(): void {
    const { engine, progress } = this.host;
    const { lanes } = engine.queue;
    if (this.needsProbes) this.wakeIfRoom();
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
    const { writer, holdsLittle, picker, table, pages: paging, json = false, journal } = this.options;
    table?.noteRecord(entry.record);
    const { result, marks } = screenEntry(entry, this.options);
    const item: Item = { entry, place: progress.read++, marks };
    if (result || !entry.job) return writer.write(item, result as Result);

    const { length } = entry.record.text;
    this.bytes += length;
    const { job } = entry;
    const isDue = holdsLittle ? (): boolean => item.place < writer.turn + engine.jobs : undefined;
    const onEnd = (): void => {
      this.bytes -= length;
    };
    const isPaged = paging !== undefined && job.task.kind === 'http';
    if (picker?.needsBody) job.longestBody = LONGEST_BODY;
    const inspection =
      (picker || paging) &&
      new Inspection({
        picker,
        json,
        linesOf: table && ((rows): string => table.textOf(entry.record, rows)),
        isSaved: job.outputPath !== undefined,
        target: isPaged ? undefined : job.outputPath,
      });
    if (inspection && isPaged)
      return new PagedJob(job, { host: this.host, writer, paging, inspection, item, isDue, onEnd }).start();
    const effect = hasEffect(job.task)
      ? new Effect(job.task, { host: this.host, picker, journal, entry: marks?.[0] })
      : undefined;
    engine.submit(job, {
      inspect:
        inspection &&
        ((attempt: Attempt): string | undefined => {
          const error = inspection.inspect(attempt);
          return effect ? effect.afterPicking(attempt, error) : error;
        }),
      onPermit: effect && ((): void => effect.noteStart()),
      deliver: (ended: Result): void | Promise<void> => {
        onEnd();
        effect?.noteEnd(ended);
        return writer.write(item, inspection?.apply(ended) ?? ended);
      },
      drop: (): void => writer.passOver(item),
      isDue,
    });
  }
}
