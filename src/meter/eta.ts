import type { Engine } from '../engine/engine.js';
import { Ticket } from '../engine/ticket.js';
import { burstOf, type Counter, refills } from '../limiter/counter.js';
import { windowsAhead } from '../limiter/tally.js';
import type { Scope } from '../servers/scopes/scope.js';
import type { Progress } from './progress.js';

/** More keys than this are a sample good enough to scale up. */
const MOST_LANES = 500;

/** How long until a counter has let `demand` through, if it allows `free` now and more in `resetMs`. */
function timeForMs(counter: Counter, demand: number, free: number, resetMs: number): number {
  const { count, periodMs } = counter;
  if (demand <= free) return 0;
  if (refills(counter)) return resetMs + (Math.max(0, demand - free - 1) * periodMs) / count;
  return resetMs + windowsAhead(demand - free, count) * periodMs;
}

/** The time to the end of the run: the longest that any limit, any server or the slots need for what is left. */
export function etaMs(engine: Engine, progress: Progress): number | undefined {
  const now = engine.clock.now();
  const untilDeadlineMs = engine.deadline - now;
  if (progress.total === undefined) return Number.isFinite(untilDeadlineMs) ? Math.max(0, untilDeadlineMs) : undefined;
  const { lanes } = engine.queue;
  if (lanes.soonestWait()?.cause === 'outage') return undefined;
  const { lastPermit, meanDurationMs } = progress;
  const left = Math.max(0, progress.total - progress.done - engine.running);

  const demands = new Map<string, { counter: Counter; cost: number }>();
  const scopes = new Map<Scope, { origin: string; count: number }>();
  let [sampled, laneCount] = [0, 0];
  for (const { head, length } of lanes.backlog()) {
    for (const { counter, cost } of head.charges)
      demands.set(counter.id, { counter, cost: (demands.get(counter.id)?.cost ?? 0) + cost * length });
    if (head instanceof Ticket) {
      const scope = head.keeper.scopes.scopeOf(head.like);
      scopes.set(scope, { origin: head.keeper.id, count: (scopes.get(scope)?.count ?? 0) + length });
    }
    sampled += length;
    if (++laneCount >= MOST_LANES) break;
  }

  let longestMs = (left * (meanDurationMs ?? 0)) / engine.jobs;
  const waitMs = (id: string): number => Math.max(0, (lanes.waitAt(id)?.until ?? now) - now);
  for (const { counter, cost } of demands.values()) {
    const demand = counter.key ? (cost * left) / Math.max(sampled, lanes.size) : (cost * left) / sampled;
    const reading = lastPermit?.readings[lastPermit.charges.findIndex((charge) => charge.counter.id === counter.id)];
    const capacity = burstOf(counter);
    const free = lanes.waitAt(counter.id) ? 0 : Math.max(0, capacity - (reading?.used ?? 0));
    const resetMs =
      reading && lastPermit
        ? Math.max(0, reading.resetMs - (now - lastPermit.grantedAt))
        : counter.periodMs * (capacity / counter.count);
    longestMs = Math.max(
      longestMs,
      counter.kind === 'pause' ? waitMs(counter.id) : timeForMs(counter, demand, free, waitMs(counter.id) || resetMs),
    );
  }
  for (const [scope, { origin, count }] of scopes) {
    const demand = (count * left) / sampled;
    const { announced } = scope.quotas;
    const window = announced ? { count: announced.limit, windowMs: announced.windowMs } : scope.controller.rules[0];
    const quotaMs = window ? windowsAhead(demand, window.count) * window.windowMs : 0;
    const heldMs = Math.max(
      ...[origin, scope.barrier, scope.unsureBarrier].map((id) =>
        lanes.waitAt(id)?.cause === 'reply' ? 0 : waitMs(id),
      ),
    );
    longestMs = Math.max(longestMs, heldMs + Math.max(quotaMs, demand * scope.gapMs));
  }
  for (const dueAt of engine.backingOff.values()) longestMs = Math.max(longestMs, dueAt - now);
  return longestMs === 0 && meanDurationMs === undefined
    ? undefined
    : Math.min(untilDeadlineMs, longestMs + (meanDurationMs ?? 0));
}
