import type { Wait } from '../job/wait.js';
import { type Charge, describeCounter, isOnGrid, SHORTEST_TIMED_GAP_MS } from '../limiter/counter.js';
import { CLAIM_RENEWAL_MS } from '../limiter/decide.js';
import { isEvenPace, isServers } from '../limiter/server-counters.js';
import type { Answer, Store } from '../limiter/store.js';
import type { Clock } from '../support/clock.js';
import { Budget } from './budget.js';
import { type Lane, Lanes } from './lanes.js';
import type { Permit } from './permit.js';
import type { Aside } from './waiter.js';
import { deadlineOf, type Waiter } from './waiter.js';

export interface PermitQueueOptions {
  store: Store;
  clock: Clock;
  /** Whether a job could start this instant. No permit is taken otherwise. */
  hasRoom(): boolean;
  /** There are no slots to run out of. */
  isUnbounded: boolean;
  /** There is room, and no waiter can use it. */
  onStall(): void;
  /** The store failed. Nothing more is granted. */
  onError(error: unknown): void;
}

/** With many keys waiting, each renews its claim less often, so that waiting stays cheap. */
const RENEWAL_PER_BARRIER_MS = 50;
/** Timers stand still while the machine sleeps, and the date does not. */
const CALENDAR_RECHECK_MS = 60_000;
const CONNECTING: Wait = { cause: 'reply', until: Number.POSITIVE_INFINITY, reason: 'connecting' };

/** Hands out permits to waiters, in order within a key, at the moment that each can start. */
export class PermitQueue {
  readonly budget: Budget;
  readonly lanes: Lanes;
  failed = false;
  private readonly clock: Clock;
  /** The lanes that an unsent start holds back. */
  private readonly heldLanes = new Map<Permit, string>();
  private readonly placeInLine = new WeakMap<Waiter, number>();
  private pumping = false;
  private openBatches = 0;
  private isPumpDue = false;
  private stopped = false;

  constructor(private readonly options: PermitQueueOptions) {
    this.clock = options.clock;
    this.lanes = new Lanes(options.clock, () => this.pump());
    this.budget = new Budget(options.store, options.clock, {
      onSent: (permit: Permit): void => this.releaseLane(permit),
      onSeen: (permit: Permit): void => this.recheck(permit),
      onSettled: ({ charges }: Permit): void => {
        for (const { counter } of charges) this.lanes.open(counter.id);
      },
      onError: (error: unknown): void => this.fail(error),
    });
  }

  add(waiter: Waiter): void {
    if (this.stopped) return;
    // What is exempt from every limit, such as a health check, must not queue behind a store that is away.
    if (
      this.options.isUnbounded &&
      waiter.charges.length === 0 &&
      this.options.hasRoom() &&
      !waiter.holdAside() &&
      !waiter.keeper.hold()
    ) {
      return void waiter.start(this.budget.permit([], this.budget.freeAnswer()));
    }
    this.lanes.add(waiter);
    this.pump();
  }

  /** Drops every waiter, without a word to any. */
  stop(): void {
    this.stopped = true;
    this.lanes.clear();
  }

  /** Starts nothing until `work` is done, so that the turn goes by all that it changes or adds. */
  together<T>(work: () => T): T {
    this.openBatches += 1;
    try {
      return work();
    } finally {
      this.openBatches -= 1;
      if (this.isPumpDue) this.pump();
    }
  }

  /** Starts whatever can start. Call it when there may be room again. */
  pump(): void {
    this.isPumpDue = this.openBatches > 0;
    if (this.pumping || this.isPumpDue) return;
    this.pumping = true;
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
              this.pumping = false;
              this.pump();
            },
            (error: unknown) => this.fail(error),
          );
          return;
        }
      }
    } catch (error) {
      this.fail(error);
    }
    this.pumping = false;
  }

  private serve(lane: Lane): Promise<void> | undefined {
    const waiter = this.lanes.headOf(lane);
    if (!waiter) return void this.lanes.requeue(lane);

    const aside = waiter.holdAside();
    if (aside) return void this.setAside(lane, waiter, aside);

    const barrierId = this.closedBarrierOf(waiter);
    const known = barrierId === undefined ? undefined : this.lanes.waitAt(barrierId);
    if (barrierId !== undefined && known) {
      if (!this.givesUp(lane, waiter, known)) this.lanes.park(lane, barrierId);
      return undefined;
    }
    const hold = waiter.keeper.hold();
    if (hold) return void this.block(lane, waiter, waiter.keeper.id, hold, hold.until, false);

    const charges = waiter.charges.map((charge): Charge => {
      const marginMs = waiter.keeper.marginMs(charge);
      return marginMs === charge.marginMs ? charge : { ...charge, marginMs };
    });
    const now = this.clock.now();
    const answer = this.budget.ask(charges, deadlineOf(waiter, 'limit', now) - now, this.placeInLine.get(waiter));
    if (answer instanceof Promise) return answer.then((late) => this.settle(lane, waiter, charges, late));
    return void this.settle(lane, waiter, charges, answer);
  }

  private setAside(lane: Lane, waiter: Waiter, aside: Aside): void {
    if (waiter.siding === aside.barrier)
      this.block(lane, waiter, aside.barrier, aside, aside.isTimed ? aside.until : Number.POSITIVE_INFINITY, false);
    else if (!this.givesUp(lane, waiter, aside)) this.lanes.shunt(lane, waiter, aside.barrier);
  }

  private closedBarrierOf({ lane, keeper, charges }: Waiter): string | undefined {
    if (this.lanes.barrierCount === 0) return undefined;
    if (this.lanes.waitAt(lane)) return lane;
    if (this.lanes.waitAt(keeper.id)) return keeper.id;
    return charges.find(({ counter }) => this.lanes.waitAt(counter.id))?.counter.id;
  }

  private settle(lane: Lane, waiter: Waiter, charges: readonly Charge[], answer: Answer): void {
    if (this.stopped) return;
    const counter = charges[answer.blockedBy]?.counter;
    if (!waiter.isWaiting) {
      this.lanes.requeue(lane);
    } else if (counter) {
      const now = this.clock.now();
      const until = answer.localAt + (answer.readings[answer.blockedBy]?.waitMs ?? 0);
      const wait: Wait =
        counter.kind === 'pause'
          ? { cause: 'server', until, reason: `${counter.key} asked for a pause` }
          : { cause: isServers(counter) ? 'server' : 'limit', until, reason: describeCounter(counter), counter };
      let opensAt = counter.calendar ? Math.min(until, now + CALENDAR_RECHECK_MS) : until;
      if (this.budget.shared) {
        if (!this.placeInLine.has(waiter)) this.placeInLine.set(waiter, answer.now);
        opensAt = Math.min(until, now + Math.max(CLAIM_RENEWAL_MS, this.lanes.barrierCount * RENEWAL_PER_BARRIER_MS));
      }
      const precise = opensAt === until && counter.periodMs / counter.count >= SHORTEST_TIMED_GAP_MS;
      this.block(lane, waiter, counter.id, wait, opensAt, precise);
    } else {
      const permit = this.budget.permit(charges, answer);
      if (charges.some(isEvenPace)) {
        // While this start is connecting, the next could overtake it on a warm connection and arrive beside it.
        this.heldLanes.set(permit, waiter.lane);
        this.lanes.close(waiter.lane, CONNECTING, CONNECTING.until);
      }
      this.lanes.remove(waiter);
      this.lanes.requeue(lane);
      waiter.start(permit);
    }
  }

  private block(lane: Lane, waiter: Waiter, barrierId: string, wait: Wait, opensAt: number, precise: boolean): void {
    if (this.givesUp(lane, waiter, wait)) return;
    if (wait.cause !== 'reply') waiter.waitingSince ??= this.clock.now();
    const deadline = deadlineOf(waiter, wait.cause, this.clock.now());
    const endsAtDeadline = wait.until > deadline && !this.awaitsSettlement(waiter, wait);
    this.lanes.close(barrierId, wait, endsAtDeadline ? Math.min(opensAt, deadline) : opensAt, precise);
    this.lanes.park(lane, barrierId);
  }

  private givesUp(lane: Lane, waiter: Waiter, wait: Wait): boolean {
    const now = this.clock.now();
    const deadline = deadlineOf(waiter, wait.cause, now);
    if (wait.until <= deadline || this.awaitsSettlement(waiter, wait)) return false;
    // A settlement can end the wait at any moment.
    if (now < deadline && wait.counter && this.budget.mayGetBack(wait.counter)) return false;
    this.lanes.remove(waiter);
    this.lanes.requeue(lane);
    waiter.giveUp(wait);
    return true;
  }

  /** Until the running jobs have settled, it is not known whether the limit has been reached. A gap never comes back. */
  private awaitsSettlement({ awaitsSettlement }: Waiter, { counter }: Wait): boolean {
    return (
      awaitsSettlement === true && counter !== undefined && counter.kind !== 'gap' && this.budget.mayGetBack(counter)
    );
  }

  private releaseLane(permit: Permit): void {
    const laneId = this.heldLanes.get(permit);
    if (laneId === undefined) return;
    this.heldLanes.delete(permit);
    this.lanes.open(laneId);
  }

  /** A quick reply ends a margin early. On a shared store, that is not worth a round trip of its own. */
  private recheck(permit: Permit): void {
    if (this.budget.shared || this.lanes.barrierCount === 0) return;
    for (const { counter } of permit.charges) if (!isOnGrid(counter)) this.lanes.open(counter.id);
  }

  private fail(error: unknown): void {
    this.failed = true;
    this.stop();
    this.options.onError(error);
  }
}
