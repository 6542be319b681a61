import type { Wait } from '../../job/wait.js';
import { formatDuration } from '../../support/text.js';
import type { Refusal, Streak } from '../traffic.js';
import type { Gate } from './gate.js';

export const MOST_REFUSALS = 8;
const GIVEN_UP_MS = 60_000;

export interface PauseOptions {
  name: string;
  /** The wait after the nth refusal in a row, where the server named none. */
  guessMs(inRow: number): number;
  /** What a server gets that asks for no wait, again and again. */
  shortestMs: number;
  /** Whether a streak of this many is still to be waited out. */
  isPatient?(streak: Streak, now: number): boolean;
  onPause(waitMs: number): void;
}

/** Holds every start after a refusal, and gives up on a server that does nothing but refuse. */
export class PauseGate implements Gate {
  private pause: Wait | undefined;

  constructor(private readonly options: PauseOptions) {}

  hold(now: number): Wait | undefined {
    return this.pause && this.pause.until > now ? this.pause : undefined;
  }

  remembers(now: number): boolean {
    return this.hold(now) !== undefined;
  }

  onRefused({ waitMs: askedMs, isQuestioned }: Refusal, now: number, streak: Streak | undefined): void {
    if (!streak) {
      if (askedMs !== undefined) this.pauseFor(askedMs, true, now);
      return;
    }
    const { name, guessMs, shortestMs } = this.options;
    if (isQuestioned) streak.unpaused = (streak.unpaused ?? 0) + 1;
    const inRow = streak.certain + streak.doubtful - (streak.unpaused ?? 0);
    const waitMs = askedMs === 0 && inRow > 1 ? shortestMs : (askedMs ?? (isQuestioned ? 0 : guessMs(inRow)));
    this.pauseFor(waitMs, askedMs !== undefined, now);
    if (streak.certain < MOST_REFUSALS || this.options.isPatient?.(streak, now)) return;
    const reason = `${name} refused ${streak.certain} times in a row`;
    this.pause = { cause: 'refused', until: now + Math.max(waitMs, GIVEN_UP_MS), reason };
  }

  /** Takes over another gate's wait. */
  extendTo(wait: Wait, now: number): void {
    if (wait.until <= (this.pause?.until ?? now)) return;
    this.pause = wait;
    this.options.onPause(wait.until - now);
  }

  private pauseFor(waitMs: number, wasAsked: boolean, now: number): void {
    const { name, onPause } = this.options;
    const until = now + waitMs;
    if (this.pause && (this.pause.until >= until || this.hold(now)?.cause === 'refused')) return;
    const reason = `${name} ${wasAsked ? 'asked for' : 'refused: pausing for'} ${formatDuration(waitMs)}`;
    this.pause = { cause: 'server', until, reason, ...(!wasAsked && { isGuess: true }) };
    if (waitMs > 0) onPause(waitMs);
  }
}
