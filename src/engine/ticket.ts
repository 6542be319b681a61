import type { Origin } from '../adaptive/origin.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from '../limiter/permit.js';
import type { Wait, Waiter } from '../limiter/waiter.js';
import type { JobRun } from './job-run.js';
import type { Plan } from './planner.js';

/** A job's place in the permit queue, for one attempt. */
export class Ticket implements Waiter {
  readonly lane: string;
  readonly charges: readonly Charge[];
  readonly tokens: number;
  isWaiting = false;

  constructor(
    private readonly run: JobRun,
    readonly plan: Plan,
    readonly gate: Origin,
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
