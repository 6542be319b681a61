import type { EventEmitter } from 'node:events';
import type { Job } from '../job/job.js';
import type { Counter } from '../limiter/counter.js';
import { plainDelayMs } from '../retry/backoff.js';
import { PermitQueue } from '../scheduler/permit-queue.js';
import { Slots } from '../servers/gates/share.js';
import { Origins } from '../servers/origins.js';
import type { Clock } from '../support/clock.js';
import { oncePerTopic } from '../support/once.js';
import { ActiveJobs } from './active-jobs.js';
import { TokenSources } from './auth/token-sources.js';
import type { EngineEvents } from './events.js';
import { HostSlots } from './host-slots.js';
import type { EngineOptions, StopKind } from './options.js';
import { Planner } from './planner.js';
import type { Policy } from './policy.js';
import { SlotPool } from './slot-pool.js';

/** The parts of an `Engine` that all its jobs share. Nothing outside this folder sees them. */
export class Runtime {
  readonly clock: Clock;
  readonly planner: Planner;
  readonly queue: PermitQueue;
  readonly origins: Origins;
  readonly slots: SlotPool;
  readonly hostSlots: HostSlots;
  readonly tokenSources: TokenSources | undefined;
  readonly jobs = new ActiveJobs((work) => this.queue.batch(work));
  stopped: StopKind | undefined;
  isClosed = false;
  /** How many servers are being probed with jobs from further down the list. */
  healthProbes = 0;
  /** Emits the notice, unless one with the same topic has been emitted. */
  readonly noticeOnce = oncePerTopic((message) => void this.events.emit('notice', message));
  private order = 0;
  private merged: { overrides: Partial<Policy>; policy: Policy } | undefined;

  constructor(
    readonly options: EngineOptions,
    readonly events: EventEmitter<EngineEvents>,
  ) {
    const { store, clock, policy, deadline, auth, callersWait = false } = options;
    const openBarrier = (barrier: string): void => this.queue.lanes.open(barrier);
    const onError = (error: unknown): void => this.fail(error);
    this.clock = clock;
    this.planner = new Planner({ ...options, sharesPauses: store.shared && !options.ignoresRefusals });
    this.hostSlots = new HostSlots(openBarrier);
    this.tokenSources = auth && new TokenSources({ ...auth, clock, callersWait, openBarrier, onError });
    this.slots = new SlotPool(options, () => {
      shares.noteFree();
      this.queue.dispatch();
    });
    this.queue = new PermitQueue({
      store,
      clock,
      hasRoom: (): boolean => this.slots.free > 0 && (!deadline || clock.now() < deadline()),
      isUnbounded: options.jobs === Number.POSITIVE_INFINITY,
      sharedSlots: options.sharedSlots,
      onStall: (): void => void events.emit('stall'),
      onError,
    });
    const shares: Slots = new Slots({
      total: () => this.slots.size,
      free: () => this.slots.free,
      room: () => this.slots.roomToGrow,
      expectsMore: () => options.expectsMore?.() ?? false,
      onResize: (): void => {
        this.slots.setExtra(shares.extra);
        this.queue.dispatch();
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
      slots: shares,
      grows: this.slots.roomToGrow > 0,
      // A caller that waits for its one job does not wait through an outage, unless `--max-outage` asks for that.
      maxOutageMs: options.maxOutageMs ?? (callersWait ? 0 : undefined),
      maxWaitMs: policy.maxWait,
      trustsServer: callersWait && (options.maxOutageMs ?? 0) > 0,
      onNotice: (message: string): void => void events.emit('notice', message),
      onDetail: (message: string): void => void events.emit('detail', message),
      onProbing: (isProbing: boolean): void => {
        this.healthProbes += isProbing ? 1 : -1;
      },
      onChange: openBarrier,
      onPause: (counter: Counter, waitMs: number): void => this.queue.store.pause(counter, waitMs),
      onError,
    });
  }

  /** Whether the job must not be tried again, because the engine has stopped or the job's caller has aborted it. */
  isStopped({ signal }: Job): boolean {
    return this.stopped !== undefined || signal?.aborted === true;
  }

  /** The engine's policy with some parts overridden. Merging is slow, and many jobs in a row have the same overrides. */
  policyWith(overrides: Partial<Policy> | undefined): Policy {
    if (!overrides) return this.options.policy;
    if (this.merged?.overrides !== overrides)
      this.merged = { overrides, policy: { ...this.options.policy, ...overrides } };
    return this.merged.policy;
  }

  /** A position in the queue behind every job that is waiting now. */
  nextOrder(): number {
    return this.order++;
  }

  /** The machine is out of descriptors or processes. Takes slots away, and returns false if none can be spared. */
  reduceSlots(cause: string): boolean {
    if (!this.slots.shrink()) return false;
    this.noticeOnce('fewer slots', `${cause}, so fewer jobs run at once`);
    return true;
  }

  stop(kind: StopKind): void {
    if (this.stopped !== 'interrupted') this.stopped = kind;
    this.queue.stop();
    this.tokenSources?.stop();
    for (const job of this.jobs.all()) job.stop();
  }

  fail(error: unknown): void {
    if (this.isClosed) return;
    this.events.emit('error', error);
    this.stop('interrupted');
  }
}
