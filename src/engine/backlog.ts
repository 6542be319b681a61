import { isUntimed } from '../job/wait.js';
import type { Counter } from '../limiter/counter.js';
import type { Lanes } from '../scheduler/lanes.js';
import type { Scope } from '../servers/scopes/scope.js';
import { QueueEntry } from './queue-entry.js';

/** Only this many lanes are looked at. They are a large enough sample to scale up from. */
const MAX_LANES = 500;

/** What the sampled jobs will charge to one counter of a limit. */
export interface CounterDemand {
  counter: Counter;
  cost: number;
  /** Set while the counter holds jobs back: when it allows the next one. */
  heldUntil: number | undefined;
}

/** How many of the sampled jobs draw on one quota of a server, and what is known of that quota. */
export interface ServerDemand {
  jobs: number;
  window: { count: number; windowMs: number } | undefined;
  /** The gap that is kept between the starts of two requests, or 0. */
  gapMs: number;
  /** The end of the server's current pause, or -Infinity. */
  heldUntil: number;
}

/** What the queued jobs still need from the limits and the servers. The meter works out its ETA from this. */
export interface Backlog {
  /** How many jobs were looked at. */
  sampled: number;
  counters: CounterDemand[];
  servers: ServerDemand[];
}

function serverDemandOf(scope: Scope, originId: string, lanes: Lanes): ServerDemand {
  const { announced } = scope.quotas;
  const ends = [originId, scope.barrier, scope.unsureBarrier].map((barrier) => {
    const wait = lanes.waitAt(barrier);
    return wait && !isUntimed(wait.cause) ? wait.until : Number.NEGATIVE_INFINITY;
  });
  return {
    jobs: 0,
    window: announced ? { count: announced.limit, windowMs: announced.windowMs } : scope.controller.rules[0],
    gapMs: scope.gapMs,
    heldUntil: Math.max(...ends),
  };
}

/**
 * Estimates the backlog. Only the first job of each lane (a queue of jobs with the same limits) is looked at, and the
 * lane's other jobs are assumed to cost the same.
 */
export function backlogOf(lanes: Lanes): Backlog {
  const counters = new Map<string, CounterDemand>();
  const servers = new Map<Scope, ServerDemand>();
  let [sampled, laneCount] = [0, 0];
  for (const { head, length } of lanes.backlog()) {
    for (const { counter, cost } of head.charges) {
      const earlier = counters.get(counter.id)?.cost ?? 0;
      counters.set(counter.id, { counter, cost: earlier + cost * length, heldUntil: lanes.waitAt(counter.id)?.until });
    }
    if (head instanceof QueueEntry) {
      const scope = head.server.scopes.scopeOf(head.quotaKey);
      const demand = servers.get(scope) ?? serverDemandOf(scope, head.server.id, lanes);
      demand.jobs += length;
      servers.set(scope, demand);
    }
    sampled += length;
    if (++laneCount >= MAX_LANES) break;
  }
  return { sampled, counters: [...counters.values()], servers: [...servers.values()] };
}
