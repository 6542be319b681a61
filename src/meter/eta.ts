import type { EngineSnapshot } from '../engine/snapshot.js';
import { burstOf, type Counter, refills } from '../limiter/counter.js';
import { windowsAhead } from '../limiter/tally.js';
import type { Progress } from './progress.js';

/** How long until a counter has let `demand` through, if it allows `free` now and more in `resetMs`. */
function timeForMs(counter: Counter, demand: number, free: number, resetMs: number): number {
  const { count, periodMs } = counter;
  if (demand <= free) return 0;
  if (refills(counter)) return resetMs + (Math.max(0, demand - free - 1) * periodMs) / count;
  return resetMs + windowsAhead(demand - free, count) * periodMs;
}

/**
 * Estimates the time to the end of the run: the longest that any limit, any server or the slots need for the jobs that
 * are left. The jobs that have not been read yet are taken to be like those in the queue.
 */
export function etaMs(state: EngineSnapshot, progress: Progress): number | undefined {
  const now = progress.clock.now();
  const untilDeadlineMs = state.deadline() - now;
  if (progress.total === undefined) return Number.isFinite(untilDeadlineMs) ? Math.max(0, untilDeadlineMs) : undefined;
  if (state.soonestWait()?.cause === 'outage') return undefined;
  const { lastPermit, meanDurationMs, polled } = progress;
  if (polled && !polled.mean && polled.pending > 0) return undefined;
  const jobs = progress.total - progress.done;
  // A pending job is taken to be half done.
  const wholeJobs = jobs - (polled?.pending ?? 0) / 2;
  const starts = Math.ceil((wholeJobs * (1 + (polled?.mean?.polls ?? 0))) / progress.jobsPerStart);
  const left = Math.max(0, starts - state.running);
  const { sampled, counters, servers } = state.backlog();

  let longestMs = (left * (meanDurationMs ?? 0)) / state.slots;
  if (polled?.mean && jobs > 0) longestMs = (polled.mean.ms * wholeJobs) / Math.min(jobs, polled.mostJobs);
  for (const { counter, cost, heldUntil } of counters) {
    // A counter for one key gets its share of the whole queue, since the jobs beyond the sample have other keys.
    const demand = (cost * left) / (counter.key ? Math.max(sampled, state.queued) : sampled);
    const reading = lastPermit?.readings[lastPermit.charges.findIndex((charge) => charge.counter.id === counter.id)];
    const capacity = burstOf(counter);
    const free = heldUntil === undefined ? Math.max(0, capacity - (reading?.used ?? 0)) : 0;
    const heldMs = Math.max(0, (heldUntil ?? now) - now);
    const resetMs =
      reading && lastPermit
        ? Math.max(0, reading.resetMs - (now - lastPermit.grantedAt))
        : counter.periodMs * (capacity / counter.count);
    const neededMs = counter.kind === 'pause' ? heldMs : timeForMs(counter, demand, free, heldMs || resetMs);
    longestMs = Math.max(longestMs, neededMs);
  }
  for (const { jobs, window, gapMs, heldUntil } of servers) {
    const demand = (jobs * left) / sampled;
    const quotaMs = window ? windowsAhead(demand, window.count) * window.windowMs : 0;
    longestMs = Math.max(longestMs, Math.max(0, heldUntil - now) + Math.max(quotaMs, demand * gapMs));
  }
  longestMs = Math.max(longestMs, (state.backoffEnds()?.last ?? now) - now);
  return longestMs === 0 && meanDurationMs === undefined
    ? undefined
    : Math.min(untilDeadlineMs, longestMs + (meanDurationMs ?? 0));
}
