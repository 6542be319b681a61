import type { EngineSnapshot } from '../engine/snapshot.js';
import { isUntimed } from '../job/wait.js';
import { type Counter, refills } from '../limiter/counter.js';
import { formatDuration, plural } from '../support/text.js';

/** Why nothing more is starting. */
export interface Waiting {
  text: string;
  /** A flag that would help. It is shown only if the line has room for it. */
  hint?: string;
  /** When the wait ends, if that is known. */
  until?: number;
  /** When it began, for a wait whose end is not known. */
  since?: number;
}

/** A countdown that is over within a second would only flicker. */
const MIN_COUNTDOWN_MS = 1000;

/** If all slots are busy and no job has started for this long, the jobs are probably hanging. */
const STUCK_MS = 30_000;

/** Formats the time left in whole seconds. It rounds up, so that the countdown shows 1s until the job starts. */
export function countdown(ms: number): string {
  return formatDuration(Math.max(1, Math.ceil(ms / 1000)) * 1000);
}

function isSlow(counter: Counter): boolean {
  return counter.periodMs / (refills(counter) ? counter.count : 1) > MIN_COUNTDOWN_MS;
}

/** Says why no job is starting. `isOnce` is for a line that is not redrawn, where a short countdown can't flicker. */
export function waitingOf(state: EngineSnapshot, now: number, isOnce = false): Waiting | undefined {
  if (state.isStopped)
    return state.running > 0 ? { text: `stopping: waiting for ${plural(state.running, 'running job')}` } : undefined;
  if (!state.hasFreeSlot && state.queued > 0) {
    const { slots, lastStartAt } = state;
    // Don't advise more slots: their jobs would hang too.
    if (slots > 1 && now - lastStartAt > STUCK_MS)
      return {
        text: `all ${slots} slots busy for ${countdown(now - lastStartAt)}`,
        hint: '--timeout ends jobs that hang',
      };
    if (state.hasGrown) return { text: `all ${slots} slots busy` };
    return { text: `${slots === 1 ? 'the one slot is' : `all ${slots} slots`} busy: raise --jobs` };
  }

  const wait = state.soonestWait();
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
  const retry = nextRetryOf(state, now);
  if (wait?.cause === 'outage') {
    if (retry && state.running === 0 && !Number.isFinite(wait.until)) return retry;
    const { reason, until, since = now } = wait;
    const text = `${reason} for ${countdown(now - since)}`;
    return Number.isFinite(until) ? { text: `${text}: next try in ${countdown(until - now)}`, until } : { text };
  }
  if (wait && isUntimed(wait.cause)) return { text: wait.reason, since: wait.since };
  if (wait)
    return {
      text:
        wait.until - now > MIN_COUNTDOWN_MS
          ? `next start in ${countdown(wait.until - now)}: ${wait.reason}`
          : wait.reason,
      until: wait.until,
    };
  return retry;
}

function nextRetryOf(state: EngineSnapshot, now: number): Waiting | undefined {
  const until = state.backoffEnds()?.first;
  return until === undefined ? undefined : { text: `next retry in ${countdown(until - now)}`, until };
}
