import type { Wait } from '../job/wait.js';
import type { Lane, Lanes } from './lanes.js';
import { LeaseHolder, type LeaseHolderOptions } from './lease-holder.js';
import { deadlineOf, type Waiter } from './waiter.js';

/** Nobody knows when a slot will be free, so a job that gives up is told to come back after this long. */
const COME_BACK_MS = 1000;

/** The part of the permit queue that holds lanes until this process has a lease for them. */
export class LeaseQueue {
  readonly holder: LeaseHolder;
  /** A barrier has one timer, so there is a barrier for each `maxWaitMs`. */
  private readonly barriers = new Set<string>();

  constructor(
    private readonly lanes: Lanes,
    private readonly options: Omit<LeaseHolderOptions, 'isWanted' | 'onChange'>,
    batch: (work: () => void) => void,
  ) {
    const openAll = (): void => {
      for (const barrier of this.barriers) lanes.open(barrier);
      this.barriers.clear();
    };
    this.holder = new LeaseHolder({
      ...options,
      isWanted: (): boolean => [...this.barriers].some((barrier) => lanes.waitAt(barrier)),
      onChange: (): void => batch(openAll),
    });
  }

  /** Parks a lane for which there is no spare lease. Its waiter gives up only after the store has refused one. */
  hold(lane: Lane, waiter: Waiter): void {
    const { lanes, holder } = this;
    const now = this.options.clock.now();
    const wait = this.wait();
    if (holder.refusal) waiter.waitingSince ??= now;
    const deadline = holder.refusal ? deadlineOf(waiter, wait.cause, now) : Number.POSITIVE_INFINITY;
    if (deadline <= now) {
      lanes.remove(waiter);
      lanes.requeue(lane);
      waiter.giveUp({ ...wait, until: now + COME_BACK_MS, isGuess: true });
      return;
    }
    const barrier = `lease ${waiter.maxWaitMs}`;
    this.barriers.add(barrier);
    if (!lanes.waitAt(barrier)) lanes.close(barrier, wait, deadline);
    lanes.park(lane, barrier);
    holder.ask();
  }

  private wait(): Wait {
    const { refusal, refusedSince: since } = this.holder;
    const own = this.options.slots;
    const slots = refusal?.slots ?? own;
    const reason = refusal?.isRecovering
      ? 'no shared slot is given out while the store recovers its holders'
      : `no shared slot is free: --slots ${slots}${slots < own ? ', as another process gives it' : ''}`;
    return { cause: 'lease', until: Number.POSITIVE_INFINITY, reason, since };
  }
}
