import type { Job } from '../job/job.js';
import type { Wait } from '../job/wait.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from '../scheduler/permit.js';
import type { Blocker, Waiter } from '../scheduler/waiter.js';
import type { Origin } from '../servers/origin.js';
import type { QuotaKey } from '../servers/scopes/quota-key.js';
import type { Costs, Plan } from './planner.js';

/** The job that a `QueueEntry` stands for. The entry passes the queue's questions and answers on to it. */
export interface EntryOwner {
  readonly job: Job;
  blocker(entry: QueueEntry): Blocker | undefined;
  start(entry: QueueEntry, permit: Permit): void;
  giveUp(wait: Wait): void;
}

/** A job's entry in the permit queue, for one attempt. `Waiter` describes its members. */
export class QueueEntry implements Waiter {
  readonly lane: string;
  readonly awaitsSettlement: boolean;
  isWaiting = false;
  blockedOn: string | undefined;

  /** `waitingSince` is given only if a caller waits for the job, as in the proxy and the library. */
  constructor(
    private readonly owner: EntryOwner,
    readonly plan: Plan,
    readonly server: Origin,
    readonly quotaKey: QuotaKey,
    readonly order: number,
    readonly maxWaitMs: number | undefined,
    public waitingSince: number | undefined,
  ) {
    this.lane = owner.job.maxWaitMs === undefined ? plan.lane : `${plan.lane}${maxWaitMs}`;
    // With a wait of 0, a job from a list still waits until the running jobs' real costs are known, since a refund may
    // make room for it. A client of the proxy or the library gets its answer at once.
    this.awaitsSettlement = maxWaitMs === 0 && waitingSince === undefined;
  }

  /** A token estimate is made afresh each time, since thousands of answers may have improved it during the wait. */
  get costs(): Costs {
    return this.plan.billing?.reprice?.() ?? this.plan;
  }

  get charges(): readonly Charge[] {
    const { charges, tokens } = this.costs;
    return this.server.chargesFor(charges, this.quotaKey, tokens);
  }

  blocker(): Blocker | undefined {
    return this.owner.blocker(this);
  }

  start(permit: Permit): void {
    this.owner.start(this, permit);
  }

  giveUp(wait: Wait): void {
    this.owner.giveUp(wait);
  }
}
