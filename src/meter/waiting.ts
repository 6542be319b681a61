import type { Engine } from '../engine/engine.js';
import { type Counter, refills } from '../limiter/counter.js';
import { formatDuration, plural } from '../support/text.js';

/** Why nothing more is starting. */
export interface Waiting {
  text: string;
  /** What would help, for where there is room to say it. */
  hint?: string;
  /** Where its end is known. */
  until?: number;
}

/** A countdown that is over within a second would only flicker. */
const SHORTEST_COUNTDOWN_MS = 1000;

const STUCK_MS = 30_000;

/** Whole seconds, rounded up: it reads 1s until the moment of the start. */
export function countdown(ms: number): string {
  return formatDuration(Math.max(1, Math.ceil(ms / 1000)) * 1000);
}

function isSlow(counter: Counter): boolean {
  return counter.periodMs / (refills(counter) ? counter.count : 1) > SHORTEST_COUNTDOWN_MS;
}

/** `isOnce` is for a line that is not redrawn, and so can't flicker. */
export function waitingOf(engine: Engine, isOnce = false): Waiting | undefined {
  const now = engine.clock.now();
  const { lanes } = engine.queue;
  if (engine.stopped)
    return engine.running > 0 ? { text: `stopping: waiting for ${plural(engine.running, 'running job')}` } : undefined;
  if (!engine.hasRoom && lanes.size > 0) {
    const { jobs, lastStartAt } = engine;
    // More slots would only hang too.
    if (jobs > 1 && now - lastStartAt > STUCK_MS)
      return {
        text: `all ${jobs} slots busy for ${countdown(now - lastStartAt)}`,
        hint: '--timeout ends jobs that hang',
      };
    if (jobs > engine.options.jobs) return { text: `all ${jobs} slots busy` };
    return { text: `${jobs === 1 ? 'the one slot is' : `all ${jobs} slots`} busy: raise --jobs` };
  }

  const wait = lanes.soonestWait();
  if (wait?.counter) {
    const { counter, reason, until } = wait;
    if (!isSlow(counter) && !isOnce) return { text: `at the limit: ${reason}`, until };
    const canBurst = isSlow(counter) && counter.kind === 'gap' && counter.size === 1 && counter.count > 1;
    return {
      text: `next start in ${countdown(until - now)}: ${reason}`,
      hint: canBurst ? `--burst ${counter.count} starts ${counter.count} at once` : undefined,
      until,
    };
  }
  const retry = nextRetryOf(engine, now);
  if (wait?.cause === 'outage') {
    if (retry && engine.running === 0 && !Number.isFinite(wait.until)) return retry;
    const { reason, until, since = now } = wait;
    const text = `${reason} for ${countdown(now - since)}`;
    return Number.isFinite(until) ? { text: `${text}: next try in ${countdown(until - now)}`, until } : { text };
  }
  if (wait?.cause === 'reply') return { text: wait.reason };
  if (wait)
    return {
      text:
        wait.until - now > SHORTEST_COUNTDOWN_MS
          ? `next start in ${countdown(wait.until - now)}: ${wait.reason}`
          : wait.reason,
      until: wait.until,
    };
  return retry;
}

function nextRetryOf(engine: Engine, now: number): Waiting | undefined {
  let until = Number.POSITIVE_INFINITY;
  for (const dueAt of engine.backingOff.values()) until = Math.min(until, dueAt);
  return Number.isFinite(until) ? { text: `next retry in ${countdown(until - now)}`, until } : undefined;
}
