import { isUntimed, type Wait } from '../job/wait.js';
import { type Charge, describeCounter, isOnGrid, MIN_TIMED_GAP_MS } from '../limiter/counter.js';
import { CLAIM_RENEWAL_MS } from '../limiter/decide.js';
import { isEvenPace, isServerCounter } from '../limiter/server-counters.js';
import type { Answer, Store } from '../limiter/store.js';
import type { Clock } from '../support/clock.js';
import { type Lane, Lanes } from './lanes.js';
import type { Lease } from './lease-holder.js';
import { LeaseQueue } from './lease-queue.js';
import type { Permit } from './permit.js';
import { StoreClient } from './store-client.js';
import type { Blocker } from './waiter.js';
import { deadlineOf, type Waiter } from './waiter.js';

export interface PermitQueueOptions {
  store: Store;
  clock: Clock;
  /** Whether a job could start this instant. No permit is taken otherwise. */
  hasRoom(): boolean;
  /** True if any number of jobs may run at once. */
  isUnbounded: boolean;
  /** `--slots`: a permit then needs one of this many leases too. */
  sharedSlots?: number;
  /** A slot is free, and no waiter can start. */
  onStall(): void;
  /** The store failed. Nothing more is granted. */
  onError(error: unknown): void;
}

/**
 * On a shared store, a waiting process asks again now and then to keep its place among the other processes. Each closed
 * barrier adds this much to the interval, so that thousands of waiting keys don't flood the store.
 */
const RENEWAL_PER_BARRIER_MS = 50;
/** A calendar limit is checked this often, because timers stop while the machine sleeps and the date does not. */
const CALENDAR_RECHECK_MS = 60_000;
const RESOLVED = Promise.resolve();
const CONNECTING: Wait = { cause: 'reply', until: Number.POSITIVE_INFINITY, reason: 'connecting' };

/** Hands out permits to waiters, in order within a key, at the moment that each can start. */
export class PermitQueue {
  readonly store: StoreClient;
  readonly lanes: Lanes;
  readonly leases: LeaseQueue | undefined;
  failed = false;
  private readonly clock: Clock;
  /** The lanes that are closed until the request of this permit has been written to its socket. */
  private readonly lanesAwaitingSend = new Map<Permit, string>();
  /** By the store's clock. A shared store serves the process first that has waited longest. */
  private readonly firstRefusedAt = new WeakMap<Waiter, number>();
  private isDispatching = false;
  private openBatches = 0;
  private isDispatchDue = false;
  private isDeferring = false;
  private stopped = false;

  constructor(private readonly options: PermitQueueOptions) {
    this.clock = options.clock;
    this.lanes = new Lanes(options.clock, () => this.dispatch());
    this.store = new StoreClient(options.store, options.clock, {
      onSent: (permit: Permit): void => this.releaseLane(permit),
      onSeen: (permit: Permit): void => this.recheck(permit),
      onSettled: ({ charges }: Permit): void => {
        for (const { counter } of charges) this.lanes.open(counter.id);
      },
      onError: (error: unknown): void => this.fail(error),
    });
    const { store, clock, sharedSlots: slots } = options;
    const onError = (error: unknown): void => this.fail(error);
    this.leases = slots
      ? new LeaseQueue(this.lanes, { store, clock, slots, onError }, (work) => this.batch(work))
      : undefined;
  }

  add(waiter: Waiter): void {
    if (this.stopped) return;
    // A job that is exempt from every limit, such as a health check, must not queue behind an unreachable store.
    if (
      this.options.isUnbounded &&
      !this.leases &&
      waiter.charges.length === 0 &&
      this.options.hasRoom() &&
      !waiter.blocker() &&
      !waiter.server.hold()
    ) {
      return void waiter.start(this.store.permit([], this.store.freeAnswer()));
    }
    this.lanes.add(waiter);
    this.dispatch();
  }

  /** Drops every waiter. None of them is told. */
  stop(): void {
    this.stopped = true;
    this.lanes.clear();
  }

  /** Grants no permit until `work` has returned, so that the next one takes account of all that `work` changed. */
  batch<T>(work: () => T): T {
    this.openBatches += 1;
    try {
      return work();
    } finally {
      this.closeBatch();
    }
  }

  /** Like `batch`, for all the code that runs before the process next waits for a timer or for I/O. */
  deferDispatch(): void {
    if (this.isDeferring) return;
    this.isDeferring = true;
    this.openBatches += 1;
    // Node runs a `nextTick` callback that a promise callback has set only when no promise callbacks are left.
    void RESOLVED.then(this.endDeferralNextTick);
  }

  /** Starts whatever can start. Call it when there may be room again. */
  dispatch(): void {
    this.isDispatchDue = this.openBatches > 0;
    if (this.isDispatching || this.isDispatchDue) return;
    this.isDispatching = true;
    try {
      while (!this.stopped && this.options.hasRoom()) {
        const lane = this.lanes.takeReady();
        if (!lane) {
          this.options.onStall();
          break;
        }
        const asking = this.serve(lane);
        if (asking) {
          asking.then(
            () => {
              this.isDispatching = false;
              this.dispatch();
            },
            (error: unknown) => this.fail(error),
          );
          return;
        }
      }
    } catch (error) {
      this.fail(error);
    }
    this.isDispatching = false;
  }

  private readonly endDeferralNextTick = (): void => process.nextTick(this.endDeferral);

  private readonly endDeferral = (): void => {
    this.isDeferring = false;
    this.closeBatch();
  };

  private closeBatch(): void {
    this.openBatches -= 1;
    if (this.isDispatchDue) this.dispatch();
  }

  /** Starts the lane's first waiter, or parks the lane at what holds it. Returns a promise if the store answers later. */
  private serve(lane: Lane): Promise<void> | undefined {
    const waiter = this.lanes.headOf(lane);
    if (!waiter) return void this.lanes.requeue(lane);

    const blocker = waiter.blocker();
    if (blocker) return void this.holdApart(lane, waiter, blocker);

    const barrierId = this.closedBarrierOf(waiter);
    const known = barrierId === undefined ? undefined : this.lanes.waitAt(barrierId);
    if (barrierId !== undefined && known) {
      if (!this.givesUp(lane, waiter, known)) this.lanes.park(lane, barrierId);
      return undefined;
    }
    const hold = waiter.server.hold();
    if (hold) return void this.block(lane, waiter, waiter.server.id, hold, hold.until, false);

    // The lease comes first. A permit counts from its grant, so it must not wait for anything else.
    const lease = this.leases?.holder.take();
    if (this.leases && !lease) return void this.leases.hold(lane, waiter);

    const charges = waiter.charges.map((charge): Charge => {
      const marginMs = waiter.server.marginMs(charge);
      return marginMs === charge.marginMs ? charge : { ...charge, marginMs };
    });
    const now = this.clock.now();
    const answer = this.store.ask(charges, deadlineOf(waiter, 'limit', now) - now, this.firstRefusedAt.get(waiter));
    if (answer instanceof Promise) return answer.then((late) => this.onAnswer(lane, waiter, charges, late, lease));
    return void this.onAnswer(lane, waiter, charges, answer, lease);
  }

  /** A waiter with a blocker first moves to a lane of waiters with the same one, so that the rest of its lane can pass. */
  private holdApart(lane: Lane, waiter: Waiter, blocker: Blocker): void {
    if (waiter.blockedOn === blocker.barrier)
      this.block(
        lane,
        waiter,
        blocker.barrier,
        blocker,
        blocker.isTimed ? blocker.until : Number.POSITIVE_INFINITY,
        false,
      );
    else if (!this.givesUp(lane, waiter, blocker)) this.lanes.moveToBlockedLane(lane, waiter, blocker.barrier);
  }

  /** A barrier that is already known to hold this waiter, which saves asking the store again. */
  private closedBarrierOf({ lane, server, charges }: Waiter): string | undefined {
    if (this.lanes.barrierCount === 0) return undefined;
    if (this.lanes.waitAt(lane)) return lane;
    if (this.lanes.waitAt(server.id)) return server.id;
    return charges.find(({ counter }) => this.lanes.waitAt(counter.id))?.counter.id;
  }

  private onAnswer(lane: Lane, waiter: Waiter, charges: readonly Charge[], answer: Answer, lease?: Lease): void {
    const holder = this.leases?.holder;
    if (this.stopped) return void (lease && holder?.release(lease));
    const counter = charges[answer.blockedBy]?.counter;
    if (!waiter.isWaiting) {
      this.lanes.requeue(lane);
      if (lease) holder?.release(lease);
    } else if (lease && !holder?.isConfirmed) {
      // The answer took so long that the lease may have expired.
      if (!counter) this.store.permit(charges, answer).unused(this.clock.now());
      this.lanes.requeue(lane);
      holder?.release(lease);
    } else if (counter) {
      const now = this.clock.now();
      const until = answer.localAt + (answer.readings[answer.blockedBy]?.waitMs ?? 0);
      const wait: Wait =
        counter.kind === 'pause'
          ? { cause: 'server', until, reason: `${counter.key} asked for a pause` }
          : { cause: isServerCounter(counter) ? 'server' : 'limit', until, reason: describeCounter(counter), counter };
      let opensAt = counter.calendar ? Math.min(until, now + CALENDAR_RECHECK_MS) : until;
      if (this.store.shared) {
        if (!this.firstRefusedAt.has(waiter)) this.firstRefusedAt.set(waiter, answer.now);
        opensAt = Math.min(until, now + Math.max(CLAIM_RENEWAL_MS, this.lanes.barrierCount * RENEWAL_PER_BARRIER_MS));
      }
      const precise = opensAt === until && counter.periodMs / counter.count >= MIN_TIMED_GAP_MS;
      this.block(lane, waiter, counter.id, wait, opensAt, precise);
      if (lease) holder?.putBack(lease, until);
    } else {
      const permit = this.store.permit(charges, answer);
      if (lease) permit.releaseLease = (): void => holder?.release(lease);
      if (charges.some(isEvenPace)) {
        // While this request connects, the next could overtake it on an open connection, and both would arrive at once.
        this.lanesAwaitingSend.set(permit, waiter.lane);
        this.lanes.close(waiter.lane, CONNECTING, CONNECTING.until);
      }
      this.lanes.remove(waiter);
      this.lanes.requeue(lane);
      waiter.start(permit);
    }
  }

  /** Closes the barrier and parks the lane at it, unless the wait is too long for the waiter. */
  private block(lane: Lane, waiter: Waiter, barrierId: string, wait: Wait, opensAt: number, precise: boolean): void {
    if (this.givesUp(lane, waiter, wait)) return;
    if (!isUntimed(wait.cause)) waiter.waitingSince ??= this.clock.now();
    const deadline = deadlineOf(waiter, wait.cause, this.clock.now());
    const endsAtDeadline = wait.until > deadline && !this.awaitsSettlement(waiter, wait);
    this.lanes.close(barrierId, wait, endsAtDeadline ? Math.min(opensAt, deadline) : opensAt, precise);
    this.lanes.park(lane, barrierId);
  }

  private givesUp(lane: Lane, waiter: Waiter, wait: Wait): boolean {
    const now = this.clock.now();
    const deadline = deadlineOf(waiter, wait.cause, now);
    if (wait.until <= deadline || this.awaitsSettlement(waiter, wait)) return false;
    // A running job may turn out to cost less than it reserved, which would end the wait early.
    if (now < deadline && wait.counter && this.store.mayBeRefunded(wait.counter)) return false;
    this.lanes.remove(waiter);
    this.lanes.requeue(lane);
    waiter.giveUp(wait);
    return true;
  }

  /** Whether the waiter stays until the running jobs' real costs are known. A gap between starts is never refunded. */
  private awaitsSettlement({ awaitsSettlement }: Waiter, { counter }: Wait): boolean {
    return (
      awaitsSettlement === true && counter !== undefined && counter.kind !== 'gap' && this.store.mayBeRefunded(counter)
    );
  }

  private releaseLane(permit: Permit): void {
    const laneId = this.lanesAwaitingSend.get(permit);
    if (laneId === undefined) return;
    this.lanesAwaitingSend.delete(permit);
    this.lanes.open(laneId);
  }

  /** A quick reply cuts its safety margin short, so waiters ask again. On a shared store that is not worth a round trip. */
  private recheck(permit: Permit): void {
    if (this.store.shared || this.lanes.barrierCount === 0) return;
    for (const { counter } of permit.charges) if (!isOnGrid(counter)) this.lanes.open(counter.id);
  }

  private fail(error: unknown): void {
    this.failed = true;
    this.stop();
    this.options.onError(error);
  }
}
