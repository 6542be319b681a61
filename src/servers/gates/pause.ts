import type { Wait } from '../../job/wait.js';
import { formatDuration } from '../../support/text.js';
import type { Gate } from './gate.js';

/** Holds every request for as long as the server asked, as with `Retry-After`. */
export class PauseGate implements Gate {
  private pause: Wait | undefined;

  constructor(
    private readonly name: string,
    private readonly onPause: (waitMs: number) => void,
  ) {}

  hold(now: number): Wait | undefined {
    return this.pause && this.pause.until > now ? this.pause : undefined;
  }

  isWorthKeeping(now: number): boolean {
    return this.hold(now) !== undefined;
  }

  pauseFor(waitMs: number, now: number): void {
    this.extendTo(
      { cause: 'server', until: now + waitMs, reason: `${this.name} asked for ${formatDuration(waitMs)}` },
      now,
    );
  }

  /** Pauses until `wait` ends, unless the current pause lasts longer. */
  extendTo(wait: Wait, now: number): void {
    if (wait.until <= Math.max(now, this.pause?.until ?? now)) return;
    this.pause = wait;
    this.onPause(wait.until - now);
  }
}
