import type { Cap } from './caps.js';
import type { Sent } from './loads.js';
import { NO_TALLY, type Tally } from './runs.js';

/** Going faster, with `tried` in place of `held`. This series of probes began at `since`, from `base`. */
export interface Probe {
  held: Cap;
  tried: Cap | undefined;
  step: number;
  since: number;
  base: Cap;
}

/** The controller is open while it has no caps, probing while it has a probe, and limited otherwise. */
export interface State {
  /** They leave out the cap that the probe is about. */
  readonly caps: readonly Cap[];
  readonly probe?: Probe;
  /** The requests within every cap. Their refusals are those that no limit explains. */
  readonly background: Tally;
  /** The share of refusals that cuts did not lower, or 0 until that has happened. */
  readonly strayShare: number;
  /** The count of served requests at which an open controller next tests its background with a cut. */
  readonly nextCutAt: number;
  /** What was sent before this time is no evidence any more. */
  readonly logSince: number;
}

export const OPEN: State = {
  caps: [],
  background: NO_TALLY,
  strayShare: 0,
  nextCutAt: 400,
  logSince: Number.NEGATIVE_INFINITY,
};

/** What became of the requests that were sent since the last decision. */
export interface Sample {
  since: number;
  sent: number;
  refused: number;
  accepted: number;
  /** The starts that only a probe allowed, by their answer. */
  extra: { accepted: number; refused: number };
}

/** All that a decision goes by, beside the state. */
export interface Facts {
  sample: Sample;
  /** When the latest request that counts was sent, and how many the server has accepted so far. */
  now: number;
  served: number;
  /** The latest requests, in the order of sending. */
  log(since: number): Sent[];
  jitterMs: number;
  /** Whether the latest refusal named a wait, and whether a limit of the user's let it go in a burst. */
  namesWait: boolean;
  wasBurst: boolean;
  /** Whether other processes draw on the same budget. */
  hasPeers: boolean;
}

/** More than this share is not taken for strays, until a cut has shown them to be. */
export const USUAL_STRAYS = 0.05;
const LONGEST_CLUMP = 8;

/** The caps that have held, leaving out what a probe tries. */
export function heldCaps({ caps, probe }: State): readonly Cap[] {
  return probe ? [...caps, probe.held] : caps;
}

export function paceOf(caps: readonly Cap[]): Cap | undefined {
  return caps.find(({ kind }) => kind === 'pace');
}

/** The share of strays to reckon with, and how many come in a row. */
export function straysOf(state: State): { share: number; length: number } {
  const { background, strayShare } = state;
  // Under a pace, refusals may come from being a little too fast, so only those count that cuts did not remove.
  const most = paceOf(heldCaps(state)) ? 1.25 * strayShare : Math.max(USUAL_STRAYS, strayShare);
  if (background.runs < 2 || most === 0) return { share: 0, length: 0 };
  const { sent, refused, runs } = background;
  return { share: Math.min(most, refused / sent), length: Math.min(LONGEST_CLUMP, refused / runs) };
}

/** Whether a sample has more refusals than strays explain. */
export function isAlarming(state: State, { sent, refused }: Sample): boolean {
  const { share, length } = straysOf(state);
  return refused > 1.5 * share * sent + 2 * length;
}
