import PQueue from 'p-queue';
import type { Executor } from '../job/attempt.js';
import type { Job } from '../job/job.js';
import type { Result } from '../job/result.js';
import { pauseCounter, type Timing } from '../limiter/counter.js';
import type { Limit } from '../limiter/limit.js';
import type { Store } from '../limiter/store.js';
import { plainDelayMs } from '../retry/backoff.js';
import { PermitQueue } from '../scheduler/permit-queue.js';
import { Origins } from '../servers/origins.js';
import type { Clock } from '../support/clock.js';
import { Roster } from '../support/roster.js';
import { JobRun } from './job-run.js';
import { Planner } from './planner.js';
import type { Policy } from './policy.js';
import type { EngineEvent, Receiver } from './receiver.js';
import type { Rule } from './rules.js';

export interface EngineOptions extends Timing {
  store: Store;
  clock: Clock;
  random?(): number;
  execute: Executor;
  limits: readonly Limit[];
  rules: readonly Rule[];
  policy: Policy;
  /** How many run at once. */
  jobs: number;
  adapt: boolean;
  /** Each job has a caller who waits for it, so `--max-wait` runs from its arrival. A list's jobs wait only their turn. */
  callersWait?: boolean;
  /** A guard is the server itself: what its upstream says to one client must not hold up another. */
  ignoresRefusals?: boolean;
  onEvent?(event: EngineEvent): void;
  /** A job could start, and none of those submitted can. */
  onStall?(): void;
  /** The store or the output failed. The engine has stopped. */
  onError(error: unknown): void;
}

/** `finished`: the run has had enough, and running jobs may still fall back. `interrupted`: nothing else is run. */
export type StopKind = 'finished' | 'interrupted';

/** The one way that a job flows, for every command and for the library. */
export class Engine {
  readonly clock: Clock;
  readonly planner: Planner;
  readonly origins: Origins;
  readonly queue: PermitQueue;
  /** The jobs between two attempts, and when those that are backing off are due. */
  readonly retrying = new Set<JobRun>();
  readonly backingOff = new Map<JobRun, number>();
  stopped: StopKind | undefined;
  /** Nothing starts from this time on. */
  deadline = Number.POSITIVE_INFINITY;
  /** Told when a job has left. */
  onForget: (() => void) | undefined;
  private readonly slots: PQueue;
  private readonly runs = new Roster<JobRun>();
  private order = 0;
  private onIdle: Array<() => void> = [];

  constructor(readonly options: EngineOptions) {
    const { store, clock, policy } = options;
    this.clock = clock;
    this.slots = new PQueue({ concurrency: options.jobs });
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
    this.origins = new Origins({
      clock,
      adapt: options.adapt,
      fixedMargin: options.marginMs !== undefined,
      shared: store.shared,
      backoffMs: (refusals: number): number => plainDelayMs(policy, refusals),
      onChange: ({ id }): void => this.queue.lanes.open(id),
      onPause: ({ id, name }, waitMs: number): void => this.queue.budget.pause(pauseCounter(id, name), waitMs),
    });
    this.slots.on('next', () => this.queue.pump());
  }

  get hasRoom(): boolean {
    return this.slots.pending + this.slots.size < this.options.jobs;
  }

  get running(): number {
    return this.slots.pending;
  }

  /** The jobs that have been submitted and have not ended. */
  get active(): number {
    return this.runs.size;
  }

  submit(job: Job, receiver: Receiver): void {
    const run = new JobRun(this, job, receiver, receiver.policy ?? this.options.policy, this.nextOrder());
    run.place = this.runs.add(run);
    job.signal?.addEventListener('abort', run);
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
    if (store.shared && !this.queue.failed) await this.queue.budget.flush().catch(() => undefined);
    await store.close();
  }

  nextOrder(): number {
    return this.order++;
  }

  /** A permit is taken only where there is room, so an attempt never waits here. An ending may. */
  inSlot(run: JobRun, work: () => Promise<void>): void {
    this.slots.add(work).catch((error: unknown) => {
      this.fail(error);
      this.forget(run);
    });
  }

  forget(run: JobRun): void {
    run.job.signal?.removeEventListener('abort', run);
    this.runs.remove(run.place);
    this.retrying.delete(run);
    this.onForget?.();
    if (this.runs.size === 0) for (const resolve of this.onIdle.splice(0)) resolve();
  }

  private fail(error: unknown): void {
    this.options.onError(error);
    this.stop('interrupted');
  }
}
