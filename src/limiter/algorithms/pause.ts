import type { Algorithm, Log, Tally } from '../tally.js';

export interface Pause extends Tally {
  endsAt: number;
}

function leftMs(tally: Pause, _log: Log, now: number): number {
  return Math.max(0, tally.endsAt - now);
}

/**
 * A counter that blocks every start until a given time, and counts nothing. It holds a wait that a server asked for.
 */
export const pause: Algorithm<Pause> = {
  slots: { endsAt: 'until' },

  advance(): void {},
  waitMs: leftMs,
  charge(): void {},
  correct(): void {},
  refund(): void {},
  settle(): void {},
  resetMs: leftMs,
  expiresAt: ({ endsAt }: Pause): number => endsAt,
};

export function extendPause(tally: Pause, until: number): void {
  tally.endsAt = Math.max(tally.endsAt, until);
}
