import type { Wait } from '../job/wait.js';
import type { DiscoveredLimit } from '../servers/discovered-limit.js';
import { type Backlog, backlogOf } from './backlog.js';
import type { Runtime } from './runtime.js';

/**
 * The engine's state at one moment, for the meter, the report and the reader of a list. The counts are cheap to take.
 * The methods search the queue when they are called, so call them at once.
 */
export class EngineSnapshot {
  readonly isStopped: boolean;
  /** How many jobs may run at once, and whether that has grown beyond `--jobs`' default. */
  readonly slots: number;
  readonly hasGrown: boolean;
  readonly hasFreeSlot: boolean;
  /** When a slot was last taken. */
  readonly lastStartAt: number;
  /** The jobs that have been sent and have not ended. The next four counts are parts of these. */
  readonly active: number;
  readonly running: number;
  /** The jobs that wait for a permit. */
  readonly queued: number;
  /** The jobs that are between two attempts, and those among them that are in a backoff delay. */
  readonly retrying: number;
  readonly backingOff: number;
  /** How many separate limits, servers and the like hold the queued jobs back. */
  readonly waitCount: number;
  /** How many servers are being probed with jobs from further down the list. */
  readonly healthProbes: number;

  constructor(private readonly runtime: Runtime) {
    const { slots, jobs, queue, options } = runtime;
    this.isStopped = runtime.stopped !== undefined;
    this.slots = slots.size;
    this.hasGrown = slots.size > options.jobs;
    this.hasFreeSlot = slots.free > 0;
    this.lastStartAt = slots.lastTakenAt;
    this.active = jobs.size;
    this.running = slots.running;
    this.queued = queue.lanes.size;
    this.retrying = jobs.retrying.size;
    this.backingOff = jobs.backingOff.size;
    this.waitCount = queue.lanes.barrierCount;
    this.healthProbes = runtime.healthProbes;
  }

  /** The time from which no job may start. */
  deadline(): number {
    return this.runtime.options.deadline?.() ?? Number.POSITIVE_INFINITY;
  }

  /** Of the waits that hold a queued job, the one that ends first. */
  soonestWait(): Wait | undefined {
    return this.runtime.queue.lanes.soonestWait();
  }

  /** When the first and the last backoff delay end. Undefined if no job is backing off. */
  backoffEnds(): { first: number; last: number } | undefined {
    let [first, last] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
    for (const endsAt of this.runtime.jobs.backingOff.values()) {
      first = Math.min(first, endsAt);
      last = Math.max(last, endsAt);
    }
    return first <= last ? { first, last } : undefined;
  }

  /** The limits that have been learnt of servers, up to `most` of them. */
  discoveredLimits(most: number): DiscoveredLimit[] {
    return this.runtime.origins.discoveredLimits(most);
  }

  backlog(): Backlog {
    return backlogOf(this.runtime.queue.lanes);
  }
}
