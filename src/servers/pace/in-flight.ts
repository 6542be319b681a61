// Decides how many requests a server may have in flight, as a pure function of measured reply times. The number grows
// towards what the known rate limit needs, and falls back if the server starts queueing. See docs/pace.md.

export interface ConcurrencyState {
  /** How many slots the server has to itself, in addition to the shared ones. */
  extra: number;
  /** The largest number in flight at which replies came as fast as with few in flight. */
  proven: number;
  /** How often the server has turned out to be queueing. */
  stepsBack: number;
  /**
   * Set when replies have slowed down, and kept until they have been timed again with no extra slots. It holds the
   * figures at the time of the slowdown.
   */
  slowed?: { replyMs: number; running: number; extra: number };
}

/** Measurements taken while the server's jobs wait for nothing but a slot. */
export interface Sample {
  running: number;
  /** How many slots the run has. */
  slots: number;
  /** How many more slots the run may add. */
  room: number;
  /** The number in flight that the known limits need: their rate times the reply time (Little's law). */
  needed: number;
  /** The mean reply time with no extra slots. Missing until enough replies have come. */
  baseMs?: number;
  /** The mean reply time at the present number in flight. Missing until enough replies have come. */
  latestMs?: number;
}

export const NO_EXTRA: ConcurrencyState = { extra: 0, proven: 0, stepsBack: 0 };

/** Allow this many times the `needed` number, since reply times vary and a window is best filled before it ends. */
const HEADROOM = 2;
const GROWTH = 4;
/** This many requests may be in flight before replies have shown that the server keeps up. */
const UNPROVEN = 64;
/**
 * The factor by which the number may exceed the `proven` one: at first, and after the server has been seen queueing.
 */
const TRUST = { first: 16, later: 2 };
/** Replies that take this many times as long as with few in flight are taken to have waited in a queue. */
const QUEUED = 1.75;

function grow(state: ConcurrencyState, { running, slots, room, needed }: Sample): ConcurrencyState {
  const { extra, proven, stepsBack } = state;
  // Uneven reply times can hide a queue at smaller numbers, so a server that has queued before must keep up with nearly
  // all of `UNPROVEN`.
  const isProven = proven > (stepsBack === 0 ? 0.75 : 0.95) * UNPROVEN;
  const trusted = isProven
    ? proven * (stepsBack === 0 ? TRUST.first : TRUST.later)
    : Math.min(UNPROVEN, proven * TRUST.later);
  const unproven = stepsBack === 0 ? running + UNPROVEN - slots : 0;
  const size = Math.min(GROWTH * running, running + room, Math.ceil(HEADROOM * needed), Math.max(trusted, unproven));
  return { ...state, extra: extra + Math.max(0, size - running) };
}

/**
 * Returns the next state. Slower replies mean either a queue or slower work, so the extra slots are withdrawn and
 * replies are timed again to tell which.
 */
export function decideInFlight(state: ConcurrencyState, sample: Sample): ConcurrencyState {
  const { extra, stepsBack, slowed } = state;
  const { running, baseMs, latestMs } = sample;
  if (slowed) {
    if (baseMs === undefined) return state;
    const served = Math.floor(slowed.running * Math.min(1, baseMs / slowed.replyMs));
    return {
      extra: Math.max(0, slowed.extra - slowed.running + served),
      proven: served,
      stepsBack: stepsBack + (slowed.replyMs > QUEUED * baseMs ? 1 : 0),
    };
  }
  if (baseMs === undefined || latestMs === undefined) return grow(state, sample);
  if (latestMs <= QUEUED * baseMs) return grow({ ...state, proven: running }, sample);
  return { ...state, extra: 0, slowed: { replyMs: latestMs, running, extra } };
}
