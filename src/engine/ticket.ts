import type { Job } from '../job/job.js';
import type { Wait } from '../job/wait.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from '../scheduler/permit.js';
import type { Aside, Waiter } from '../scheduler/waiter.js';
import type { Origin } from '../servers/origin.js';
import type { Likeness } from '../servers/scopes/likeness.js';
import type { Costs, Plan } from './planner.js';

/** Whose ticket it is. */
export interface Holder {
  readonly job: Job;
  holdAside(ticket: Ticket): Aside | undefined;
  start(ticket: Ticket, permit: Permit): void;
  giveUp(wait: Wait): void;
}

/** A job's place in the permit queue, for one attempt. */
export class Ticket implements Waiter {
  readonly lane: string;
  readonly awaitsSettlement: boolean;
  isWaiting = false;
  siding: string | undefined;

  constructor(
    private readonly run: Holder,
    readonly plan: Plan,
    readonly keeper: Origin,
    readonly like: Likeness,
    readonly order: number,
    readonly maxWaitMs: number | undefined,
    public waitingSince: number | undefined,
  ) {
    this.lane = run.job.maxWaitMs === undefined ? plan.lane : `${plan.lane}${maxWaitMs}`;
    // `waitingSince` is given for a job whose caller waits. That one wants its answer at once, and a list its budget used.
    this.awaitsSettlement = maxWaitMs === 0 && waitingSince === undefined;
  }

  /** An estimate is made anew each time, since the job may have waited through thousands of answers. */
  get costs(): Costs {
    return this.plan.billing?.reprice?.() ?? this.plan;
  }

  get charges(): readonly Charge[] {
    const { charges, tokens } = this.costs;
    return this.keeper.chargesFor(charges, this.like, tokens);
  }

  holdAside(): Aside | undefined {
    return this.run.holdAside(this);
  }

  start(permit: Permit): void {
    this.run.start(this, permit);
  }

  giveUp(wait: Wait): void {
    this.run.giveUp(wait);
  }
}
