import type { Wait } from '../../job/wait.js';
import { formatRate } from '../../support/text.js';
import type { InFlightRequest } from '../traffic.js';
import type { Gate } from './gate.js';

/** A start that is late by up to this much does not delay the next one. */
const GRACE_MS = 10;

/** Tracks when the next start is due, to keep a gap between starts without drifting by timer lateness. */
export class Spacing {
  /** When the latest start was due. */
  private dueAt = Number.NEGATIVE_INFINITY;

  opensAt(gapMs: number): number {
    return this.dueAt + gapMs;
  }

  noteStart(at: number, gapMs: number): void {
    const lateMs = at - this.opensAt(gapMs);
    const isOnTime = gapMs > 0 && lateMs >= 0 && lateMs < Math.min(GRACE_MS, Math.max(2, gapMs / 20));
    this.dueAt = isOnTime ? this.opensAt(gapMs) : at;
  }
}

/** Keeps a gap between starts, for a server that states its limit but not how much of it remains. */
export class SpacingGate implements Gate {
  private readonly spacing = new Spacing();

  constructor(
    private readonly name: string,
    private readonly gapMs: () => number,
  ) {}

  hold(now: number): Wait | undefined {
    const until = this.spacing.opensAt(this.gapMs());
    if (now >= until) return undefined;
    return { cause: 'pace', until, reason: `${this.name} allows about ${formatRate(1000 / this.gapMs())}` };
  }

  onStart({ startedAt }: InFlightRequest): void {
    this.spacing.noteStart(startedAt, this.gapMs());
  }
}
