import type { Job } from '../job/job.js';
import type { Wait } from '../job/wait.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from '../scheduler/permit.js';
import type { Waiter } from '../scheduler/waiter.js';
import type { Origin } from '../servers/origin.js';
import type { Plan } from './planner.js';

/** Whose ticket it is. */
export interface Holder {
  readonly job: Job;
  start(ticket: Ticket, permit: Permit): void;
  giveUp(ticket: Ticket, wait: Wait): void;
}

/** A job's place in the permit queue, for one attempt. */
export class Ticket implements Waiter {
  readonly lane: string;
  readonly charges: readonly Charge[];
  readonly tokens: number;
  isWaiting = false;

  constructor(
    private readonly run: Holder,
    readonly plan: Plan,
    readonly keeper: Origin,
    readonly order: number,
    readonly maxWaitMs: number | undefined,
    public waitingSince: number | undefined,
  ) {
    this.lane = run.job.maxWaitMs === undefined ? plan.lane : `${plan.lane}${maxWaitMs}`;
    this.charges = plan.charges;
    this.tokens = plan.tokens;
  }

  start(permit: Permit): void {
    this.run.start(this, permit);
  }

  giveUp(wait: Wait): void {
    this.run.giveUp(this, wait);
  }
}
