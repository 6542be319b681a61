// How many requests a server gets at once, as a pure function of a sample. docs/pace.md explains it.

export interface InFlight {
  /** The slots that the server has to itself, beyond the shared ones. */
  extra: number;
  /** The largest number in flight at which replies came as fast as with few. */
  proven: number;
  /** How often the server has turned out to be queueing. */
  stepsBack: number;
  /** How things stood when replies slowed down, until they have been timed again with no extra slots. */
  slowed?: { replyMs: number; running: number; extra: number };
}

/** Taken while the server's jobs wait for nothing but a slot. */
export interface Sample {
  running: number;
  /** How many slots the run has, and how many more it may have. */
  slots: number;
  room: number;
  /** The rate of the given, announced and confirmed limits, times the reply time. */
  needed: number;
  /** The mean reply time with no extra slots, and at the present number. Left out until enough replies have come. */
  baseMs?: number;
  latestMs?: number;
}

export const NO_EXTRA: InFlight = { extra: 0, proven: 0, stepsBack: 0 };

/** Replies vary, and a window is best filled before it ends, so it may have this many times what its rate needs. */
const HEADROOM = 2;
const GROWTH = 4;
/** So many may be in flight before replies have shown that the server keeps up. */
const UNPROVEN = 64;
/** How far it may grow beyond a number that the server kept up with: at first, and once it has had to step back. */
const TRUST = { first: 16, later: 2 };
/** Replies that take this many times as long as with few in flight have waited in a queue. */
const QUEUED = 1.75;

function grow(state: InFlight, { running, slots, room, needed }: Sample): InFlight {
  const { extra, proven, stepsBack } = state;
  // Uneven replies can hide a queue at a smaller number, so a server that has queued must keep up with nearly all 64.
  const isProven = proven > (stepsBack === 0 ? 0.75 : 0.95) * UNPROVEN;
  const trusted = isProven
    ? proven * (stepsBack === 0 ? TRUST.first : TRUST.later)
    : Math.min(UNPROVEN, proven * TRUST.later);
  const unproven = stepsBack === 0 ? running + UNPROVEN - slots : 0;
  const size = Math.min(GROWTH * running, running + room, Math.ceil(HEADROOM * needed), Math.max(trusted, unproven));
  return { ...state, extra: extra + Math.max(0, size - running) };
}

/** Slower replies are a queue or slower work. Timing them again with few in flight tells which. */
export function decideInFlight(state: InFlight, sample: Sample): InFlight {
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
