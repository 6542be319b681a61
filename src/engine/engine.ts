import type { Job } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Counter } from '../limiter/counter.js';
import { plainDelayMs } from '../retry/backoff.js';
import { PermitQueue } from '../scheduler/permit-queue.js';
import { Slots } from '../servers/gates/share.js';
import { Origins } from '../servers/origins.js';
import type { Clock } from '../support/clock.js';
import { Roster } from '../support/roster.js';
import { AbortGroups } from './abort-groups.js';
import { Logins } from './auth/logins.js';
import { HostSlots } from './host-slots.js';
import { JobRun } from './job-run.js';
import { Planner } from './planner.js';
import type { Receiver } from './receiver.js';
import type { EngineOptions, Run, Runtime, StopKind } from './runtime.js';
import { SlotPool } from './slot-pool.js';
import { NOT_DUE } from './visit.js';

/** A store that is locked or away must not keep a run from ending. */
const LAST_WORD_MS = 1000;

/** The one way that a job flows, for every command and for the library. */
export class Engine implements Runtime {
  readonly clock: Clock;
  readonly planner: Planner;
  readonly origins: Origins;
  readonly queue: PermitQueue;
  readonly retrying = new Set<Run>();
  readonly backingOff = new Map<Run, number>();
  stopped: StopKind | undefined;
  /** Nothing starts from this time on. */
  deadline = Number.POSITIVE_INFINITY;
  /** Whether its source may have more jobs than it has submitted. */
  expectsMore = false;
  /** How many servers are being tried with jobs from far down the list. */
  inquiries = 0;
  /** When a slot was last taken. */
  lastStartAt = 0;
  readonly hostSlots: HostSlots;
  readonly logins: Logins | undefined;
  /** Told when a job has left. */
  onForget: (() => void) | undefined;
  private readonly slots: SlotPool;
  private readonly shares: Slots;
  /** The most that may ever run at once. It falls if the machine runs out of descriptors or processes. */
  private mostJobs: number;
  private readonly runs = new Roster<Run>();
  private readonly signals = new AbortGroups((runs) =>
    this.queue.together(() => {
      for (const run of runs) run.abort();
    }),
  );
  private readonly doubts = new Set<string>();
  private isNarrowed = false;
  private isClosed = false;
  private order = 0;
  private onIdle: Array<() => void> = [];

  constructor(readonly options: EngineOptions) {
    const { store, clock, policy } = options;
    this.clock = clock;
    this.mostJobs = Math.max(options.jobs, options.mostJobs ?? 0);
    this.hostSlots = new HostSlots((barrier) => this.queue.lanes.open(barrier));
    this.logins =
      options.auth &&
      new Logins({
        ...options.auth,
        clock,
        callersWait: options.callersWait ?? false,
        onOpen: (barrier: string): void => this.queue.lanes.open(barrier),
        onError: (error: unknown): void => this.fail(error),
      });
    this.slots = new SlotPool(options.jobs, () => {
      this.shares.noteFree();
      this.queue.pump();
    });
    this.planner = new Planner({ ...options, sharesPauses: store.shared && !options.ignoresRefusals });
    this.queue = new PermitQueue({
      store,
      clock,
      hasRoom: (): boolean =>
        this.hasRoom && (this.deadline === Number.POSITIVE_INFINITY || clock.now() < this.deadline),
      isUnbounded: options.jobs === Number.POSITIVE_INFINITY,
      onStall: (): void => options.onStall?.(),
      onError: (error: unknown): void => this.fail(error),
    });
    this.shares = new Slots({
      total: () => this.jobs,
      free: () => this.free,
      room: () => this.mostJobs - this.jobs,
      expectsMore: () => this.expectsMore,
      onResize: (): void => {
        this.slots.resize(this.jobs);
        this.queue.pump();
      },
    });
    this.origins = new Origins({
      clock,
      random: options.random,
      adapt: options.adapt,
      fixedMargin: options.marginMs !== undefined,
      shared: store.shared,
      notes: store.notes,
      backoffMs: (refusals: number): number => plainDelayMs(policy, refusals),
      slots: this.shares,
      grows: this.mostJobs > options.jobs,
      // A caller that waits for its one job has not asked to sit out an outage.
      maxOutageMs: options.maxOutageMs ?? (options.callersWait ? 0 : undefined),
      maxWaitMs: policy.maxWait,
      trustsServer: options.callersWait === true && (options.maxOutageMs ?? 0) > 0,
      onNotice: (message: string): void => options.onNotice?.(message),
      onDetail: (message: string): void => options.onDetail?.(message),
      onAsking: (isAsking: boolean): void => {
        this.inquiries += isAsking ? 1 : -1;
      },
      onChange: (barrier: string): void => this.queue.lanes.open(barrier),
      onPause: (counter: Counter, waitMs: number): void => this.queue.budget.pause(counter, waitMs),
      onError: (error: unknown): void => this.fail(error),
    });
  }

  /** How many may run at once now. */
  get jobs(): number {
    return Math.min(this.mostJobs, this.options.jobs + this.shares.extra);
  }

  get hasRoom(): boolean {
    return this.free > 0;
  }

  private get free(): number {
    return this.jobs - this.slots.taken;
  }

  get running(): number {
    return this.slots.running;
  }

  /** The jobs that have been submitted and have not ended. */
  get active(): number {
    return this.runs.size;
  }

  submit(job: Job, receiver: Receiver): void {
    const run = new JobRun(this, job, receiver);
    run.place = this.runs.add(run);
    this.signals.add(run);
    run.enqueue();
  }

  /** Submits a job, and gives its result: nothing, if it was stopped before it started. */
  resultOf(job: Job): Promise<Result | undefined> {
    return new Promise((resolve) => this.submit(job, { deliver: resolve, drop: () => resolve(undefined) }));
  }

  /** Starts nothing more. Running attempts finish. */
  stop(kind: StopKind): void {
    if (this.stopped !== 'interrupted') this.stopped = kind;
    this.queue.stop();
    this.logins?.stop();
    for (const run of this.runs.items()) run.stop();
  }

  /** Ends the running attempts too. */
  abort(): void {
    this.stop('interrupted');
    for (const run of this.runs.items()) run.abort();
  }

  idle(): Promise<void> {
    return this.runs.size === 0 ? Promise.resolve() : new Promise((resolve) => this.onIdle.push(resolve));
  }

  /** Tells the store what it has yet to hear, and closes it. */
  async close(): Promise<void> {
    this.stop('finished');
    const { store } = this.options;
    // The permits themselves are stored. A store that has failed has been reported already.
    if (store.shared && !this.queue.failed) {
      this.origins.saveAll();
      await new Promise<void>((resolve) => {
        const cancel = this.clock.at(this.clock.now() + LAST_WORD_MS, resolve);
        this.queue.budget
          .flush()
          .catch(() => undefined)
          .finally(cancel)
          .finally(resolve);
      });
    }
    this.isClosed = true;
    await store.close();
  }

  /** Some receiver's `isDue` may have changed. */
  recheckDue(): void {
    this.queue.lanes.open(NOT_DUE.barrier);
  }

  noteDoubt(doubt: string): void {
    if (this.doubts.has(doubt)) return;
    this.doubts.add(doubt);
    this.options.onNotice?.(`a response ${doubt}. It counts as ok, as will others like it, so check the output`);
  }

  narrow(cause: string): boolean {
    if (this.running <= 1) return false;
    if (!this.isNarrowed) this.options.onNotice?.(`${cause}, so fewer jobs run at once`);
    this.isNarrowed = true;
    this.mostJobs = Math.min(this.jobs, this.running - 1);
    return true;
  }

  nextOrder(): number {
    return this.order++;
  }

  inSlot(run: Run, work: () => void | Promise<void>): void {
    this.lastStartAt = this.clock.now();
    this.slots.add({
      work,
      onError: (error: unknown): void => {
        this.fail(error);
        this.forget(run);
      },
    });
  }

  forget(run: Run): void {
    this.signals.remove(run);
    this.runs.remove(run.place);
    this.retrying.delete(run);
    this.onForget?.();
    if (this.runs.size === 0) for (const resolve of this.onIdle.splice(0)) resolve();
  }

  private fail(error: unknown): void {
    if (this.isClosed) return;
    this.options.onError(error);
    this.stop('interrupted');
  }
}
