const FIRST_STEP = 0.05;
const CUT = 0.9;
/** A pace this close under one that was refused is good enough to stay at. */
const CLOSE_ENOUGH = 1.12;
/** How many windows to stay before probing upward. It doubles with each probe. */
const FIRST_PATIENCE = 8;
const MOST_PATIENCE = 32;
const USUAL_LONGEST_WINDOW_MS = 60_000;
/** A longer block is an outage or a quota that others used up, and says nothing about a pace. */
const LONGEST_TELLING_BLOCK_MS = 300_000;
const MOST_CHECKPOINTS = 512;

/** The starts that were accepted since the last pause, in bounded memory. */
class AcceptedStarts {
  private count = 0;
  private stride = 1;
  private checkpoints: Array<{ at: number; before: number }> = [];

  add(at: number): void {
    if (this.count % this.stride === 0) this.checkpoints.push({ at, before: this.count });
    this.count += 1;
    if (this.checkpoints.length < MOST_CHECKPOINTS) return;
    this.checkpoints = this.checkpoints.filter((_, index) => index % 2 === 0);
    this.stride *= 2;
  }

  /** The busiest stretch that ends at `end`, so that an idle hour before a burst doesn't dilute it. */
  busiestUntil(end: number): { count: number; spanMs: number } | undefined {
    let best: { count: number; spanMs: number } | undefined;
    for (const { at, before } of this.checkpoints) {
      const stretch = { count: this.count - before, spanMs: Math.max(1, end - at) };
      if (!best || stretch.count / stretch.spanMs > best.count / best.spanMs) best = stretch;
    }
    return best;
  }
}

/**
 * Finds a limit from bare refusals. What got through from one resumption to the next is the first guess. From there
 * it is a search between the fastest pace that held for a whole window and the slowest that was refused. Every time
 * scale comes from what was seen, so it works alike at 30/min and 100/s.
 */
export class PaceLearner {
  /** Starts per millisecond. Nothing until the first refusal has been got over. */
  pace: number | undefined;
  /** A guess at the server's window: how long a pace must hold to be believed. */
  windowMs = 0;
  /** How many got through before the first refusal. */
  private capacity = 0;
  private proven = 0;
  private ceiling = Number.POSITIVE_INFINITY;
  private isFirstGuess = true;
  private step = FIRST_STEP;
  private patience = FIRST_PATIENCE;
  private windowsHeld = 0;
  private trial = { since: 0, accepted: 0 };
  private starts = new AcceptedStarts();

  /** The pace to recommend: not one that is still on trial. */
  get settledPace(): number | undefined {
    return this.proven || this.pace;
  }

  accepted(startedAt: number, now: number): void {
    this.starts.add(startedAt);
    if (this.pace === undefined || startedAt < this.trial.since) return;
    this.trial.accepted += 1;
    const lastedMs = startedAt - this.trial.since;
    // More than a window holds can't all have been in one window.
    if (lastedMs < Math.max(this.windowMs, 2 / this.pace) && this.trial.accepted < 1.5 * this.capacity + 2) return;
    // A pace that the jobs didn't reach proves nothing.
    if (this.trial.accepted >= 0.7 * this.pace * lastedMs) this.raise(this.pace);
    this.trial = { since: now, accepted: 0 };
  }

  /** Accepted beside one that was refused: it counts, and proves nothing. */
  acceptedLate(startedAt: number): void {
    this.starts.add(startedAt);
  }

  /** A start at `resumedAt` was accepted, after refusals from `refusedAt` to `lastRefusedAt`. One cut for all. */
  recovered(refusedAt: number, lastRefusedAt: number, resumedAt: number): void {
    const stretch = this.starts.busiestUntil(resumedAt);
    this.restart(resumedAt);
    const blockedMs = resumedAt - refusedAt;
    if (!stretch || blockedMs > LONGEST_TELLING_BLOCK_MS) return;

    if (this.pace === undefined) {
      // The window ended somewhere between the last refusal and now. Too fast costs a refusal, and too slow a window.
      const shortestMs = lastRefusedAt > refusedAt ? stretch.spanMs - (resumedAt - lastRefusedAt) : stretch.spanMs;
      this.pace = stretch.count / Math.sqrt(Math.max(shortestMs, stretch.spanMs / 4) * stretch.spanMs);
      this.capacity = stretch.count;
      this.windowMs = Math.min(stretch.spanMs, Math.max(USUAL_LONGEST_WINDOW_MS, 2 * blockedMs));
      this.step = Math.max(FIRST_STEP, 1 / stretch.count);
      return;
    }
    // On average, half of the last wait was not needed.
    const achieved = stretch.count / (stretch.spanMs - Math.min(stretch.spanMs / 4, resumedAt - lastRefusedAt) / 2);
    // A bucket's reserve hides a pace that is a little too fast. Where one was believed too soon, look for longer.
    const wasBelieved = this.proven >= this.pace;
    const longerMs = Math.min(2 * this.windowMs, (3 * this.capacity) / this.pace, USUAL_LONGEST_WINDOW_MS);
    this.windowMs = Math.max(this.windowMs, blockedMs, wasBelieved ? longerMs : 0);
    this.ceiling = this.pace;
    // A bucket's reserve makes the first guess far too high. After that, one stray refusal must not undo what is known.
    const fallback = wasBelieved ? 0 : this.proven;
    const floor = fallback || (this.isFirstGuess ? 0 : this.pace / 2);
    this.pace = Math.max(fallback, Math.min(CUT * this.pace, Math.max(achieved, floor)));
    this.isFirstGuess = false;
    this.proven = 0;
    this.windowsHeld = 0;
  }

  forget(): void {
    Object.assign(this, new PaceLearner());
  }

  /** Starts counting anew, after a pause that says nothing about the pace. */
  restart(now: number): void {
    this.starts = new AcceptedStarts();
    this.trial = { since: now, accepted: 0 };
  }

  private raise(pace: number): void {
    this.proven = pace;
    if (Number.isFinite(this.ceiling)) {
      if (this.ceiling / pace > CLOSE_ENOUGH) {
        this.pace = Math.sqrt(pace * this.ceiling);
        return;
      }
      this.windowsHeld += 1;
      if (this.windowsHeld < this.patience) return;
      this.ceiling = Number.POSITIVE_INFINITY;
      this.patience = Math.min(MOST_PATIENCE, 2 * this.patience);
      this.step = FIRST_STEP;
    }
    this.pace = pace * (1 + this.step);
    this.step = Math.min(1, 2 * this.step);
  }
}
