import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EngineSnapshot } from '../engine/snapshot.js';
import type { Executors } from '../executors/executors.js';
import type { Entry, JobList } from '../input/job-list.js';
import type { Result } from '../job/result.js';
import { isUntimed } from '../job/wait.js';
import { MIN_TIMED_GAP_MS } from '../limiter/counter.js';
import type { OutputJob } from '../output/job-writer.js';
import { JobRunner, type JobRunnerOptions } from './job-runner.js';
import { type PrecheckOptions, precheck } from './precheck.js';
import type { RunContext } from './run-context.js';

/**
 * How many jobs are read beyond those that can run. This is enough to keep every slot (a place for one running job)
 * busy.
 */
const USUAL_READ_AHEAD = 64;
/** How far to read when a slot is free and no job that was read can start: one for another host or key may follow. */
const MAX_READ_AHEAD = 50_000;
const MAX_READ_AHEAD_BYTES = 32 << 20;
/** Reading pauses while this many results are held back by `--keep-order`. */
const MAX_HELD_FOR_ORDER = 10_000;
/** Reading pauses while this many jobs wait for the answer to another job that asks the same. */
const MAX_AWAITING_SAME = 10_000;
/** Reading pauses while this many jobs are backing off. Each success allows one more, up to `MAX_EXTRA_BACKING_OFF`. */
const USUAL_BACKING_OFF = 256;
const MAX_EXTRA_BACKING_OFF = 10_000;
/** If the queued jobs only wait for a reply, the list is read further only after no job has ended for this long. */
const SLOW_REPLY_MS = 250;

export interface FeederOptions extends PrecheckOptions, JobRunnerOptions {
  list: JobList;
  executors: Executors;
  /** Whether the config has rules, which may exempt some jobs from the run's limits. */
  hasRules: boolean;
}

/** Reads a list and starts its jobs. It reads far enough ahead to keep the slots busy, within a bound on memory. */
export class Feeder {
  private readonly runner: JobRunner;
  /** The jobs that have been started and whose results have not been written, and the size of their input lines. */
  private readonly unfinished = { jobs: 0, bytes: 0 };
  private onAllFinished: (() => void) | undefined;
  /** Whether a slot is free that none of the jobs read so far can use. */
  private isStalled = false;
  private slowReplyTimer: NodeJS.Timeout | undefined;
  private resumeReading: (() => void) | undefined;

  constructor(
    private readonly context: RunContext,
    private readonly options: FeederOptions,
  ) {
    this.runner = new JobRunner(context, options, () => {
      this.isStalled = false;
      this.resumeIfRoom();
    });
    context.engine.on('stall', () => this.noteStall());
  }

  /** Resolves when every job has ended, or the run has stopped and its running jobs have ended. */
  async run(): Promise<void> {
    const { context } = this;
    // A stop must not wait for a line of input that may never come.
    await Promise.race([this.readAll().catch((error: unknown) => context.fail(error)), context.stopped]);
    if (this.unfinished.jobs === 0) return;
    await new Promise<void>((resolve) => {
      this.onAllFinished = resolve;
    });
  }

  private async readAll(): Promise<void> {
    const { engine, progress, console } = this.context;
    const { list, executors, table } = this.options;
    progress.isReading = true;
    for await (const entries of list.entries({ onTable: table?.noteTable.bind(table) })) {
      if (!executors.hasHttp && entries.some(({ job }) => job?.task.kind === 'http' || job?.fallback?.kind === 'http'))
        await executors.loadHttp();
      for (const entry of entries) {
        let state = engine.snapshot();
        for (; !this.hasRoom(state); state = engine.snapshot()) {
          this.runner.batcher?.noteInput('paused');
          await new Promise<void>((resolve) => {
            this.resumeReading = resolve;
          });
          this.runner.batcher?.noteInput('reading');
        }
        if (state.isStopped) return;
        const writing = this.start(entry);
        if (writing) await writing;
      }
      await (console.err.isBackedUp ? console.err.flushed() : nextTurn());
    }
    progress.total = progress.read;
    progress.isReading = false;
    this.runner.batcher?.noteInput('ended');
  }

  /**
   * Starts the entry's job. If there is nothing to send, as for a bad or skipped line, its result is written at once,
   * and a promise for that write may be returned.
   */
  private start(entry: Entry): void | Promise<void> {
    const { writer, table } = this.options;
    table?.noteRecord(entry.record);
    const { result, marks } = precheck(entry, this.options);
    const item: OutputJob = { entry, position: this.context.progress.read++, journalEntries: marks };
    if (result || !entry.job) return writer.write(item, result as Result);

    const { length } = entry.record.text;
    this.unfinished.jobs += 1;
    this.unfinished.bytes += length;
    const onEnd = (error?: unknown): void => {
      if (error !== undefined) this.context.fail(error);
      this.unfinished.bytes -= length;
      if (--this.unfinished.jobs === 0) this.onAllFinished?.();
      if (this.hasLayers) this.resumeIfRoom();
    };
    this.runner.run(entry.job, item).then(onEnd, onEnd);
  }

  /**
   * Whether the engine's counts differ from the list's. The engine sees neither a hit of the cache nor a pending job,
   * and it sees a batch as one job.
   */
  private get hasLayers(): boolean {
    const { cache, batching, polling } = this.options;
    return (cache ?? batching ?? polling) !== undefined;
  }

  /** Whether to start another job. */
  private hasRoom(state: EngineSnapshot): boolean {
    const { backingOff } = state;
    const { writer, staysNearOutput, cache, batching, polling } = this.options;
    const active = this.hasLayers ? this.unfinished.jobs : state.active;
    const size = batching?.size ?? 1;
    // How many jobs can run at once.
    const slots = Math.min(state.slots * size, Math.max(state.slots, size, MAX_READ_AHEAD));
    const awaitingSame = cache?.flights.waiting ?? 0;
    if (staysNearOutput && !needsProbes(state)) return active + writer.heldCount < slots;
    if (active === 0) return true;
    if (awaitingSame >= MAX_AWAITING_SAME) return false;
    if (writer.heldCount >= MAX_HELD_FOR_ORDER) return false;
    if (this.unfinished.bytes > MAX_READ_AHEAD_BYTES && active >= Math.max(state.slots, size)) return false;
    // A job that fails frees its slot, but a run of failures is no reason to rush through the list.
    if (backingOff >= USUAL_BACKING_OFF + Math.min(MAX_EXTRA_BACKING_OFF, this.context.progress.counts.ok))
      return false;
    if (polling) return active - awaitingSame < polling.mostJobs;
    const readsFar = state.healthProbes > 0 || (this.isStalled && state.hasFreeSlot);
    return active - awaitingSame < slots + Math.max(2 * size, readsFar ? MAX_READ_AHEAD : USUAL_READ_AHEAD);
  }

  /** Reading far ahead takes CPU time from the jobs, so a wait that will soon be over does not count as a stall. */
  private noteStall(): void {
    const { engine, progress } = this.context;
    const state = engine.snapshot();
    if (needsProbes(state)) this.resumeIfRoom();
    const wait = state.waitCount === 1 ? state.soonestWait() : undefined;
    if (isUntimed(wait?.cause)) {
      const { done } = progress;
      this.slowReplyTimer ??= setTimeout(() => {
        this.slowReplyTimer = undefined;
        if (progress.done !== done) return this.noteStall();
        this.isStalled = true;
        this.resumeIfRoom();
      }, SLOW_REPLY_MS).unref();
      return;
    }
    const counter = wait?.counter;
    const holdsEveryJob = counter?.key === '' && !this.options.hasRules;
    this.isStalled = !(holdsEveryJob && counter.periodMs / counter.count < MIN_TIMED_GAP_MS);
    this.resumeIfRoom();
  }

  private resumeIfRoom(): void {
    const { resumeReading } = this;
    if (!resumeReading || !this.hasRoom(this.context.engine.snapshot())) return;
    this.resumeReading = undefined;
    resumeReading();
  }
}

/** While jobs are failing, the engine needs fresh ones to find out whether the server or those jobs are at fault. */
function needsProbes({ retrying, healthProbes }: EngineSnapshot): boolean {
  return retrying + healthProbes > 0;
}
