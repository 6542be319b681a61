import type { Quota } from '../../job/signals.js';
import type { History } from '../history.js';
import type { Flight } from '../traffic.js';
import type { Reset } from './reset.js';

const SECOND_MS = 1000;
const ROUND_MS = 5 * SECOND_MS;

/** `guessed`: replies have yet to agree with it. `likely`: one request may go by it, alone. `sure`: all may. */
type Trust = 'guessed' | 'likely' | 'sure';

/**
 * How long a start counts against a quota. A rounded reset can be a second late, and a reply a round trip. With the
 * window known, our own starts say when there is room again, whether it slides, is fixed or refills.
 */
export class Lifetime {
  windowMs: number | undefined;
  trust: Trust = 'guessed';
  /** Whether a reply has shown more use than our starts explain. */
  wasDoubted = false;
  /** Whether the latest reset can't be that of the starts which count, as NestJS slides one and not the other. */
  isResetApart = false;
  /** What the first start of a window was told, at most and at least. */
  private mostMs = Number.POSITIVE_INFINITY;
  private leastMs = 0;
  /** A window that proved too short. */
  private disprovedMs = 0;
  /** How many starts had aged out when a reply last disagreed. */
  private agedAtDoubt = 0;
  private earlyFlight: Flight | undefined;
  private hasGoneEarly = false;
  private endsOnTheFives = true;

  constructor(private readonly history: History) {}

  /** Whether refusals have made the window longer than the resets say that it is. It is then safe, but no advice. */
  get isStretched(): boolean {
    return this.disprovedMs >= this.mostMs;
  }

  /** When the next start has room by this reckoning. */
  opensAt(limit: number): number {
    if (
      this.windowMs === undefined ||
      this.trust === 'guessed' ||
      (this.trust === 'likely' && this.earlyFlight?.inFlight)
    )
      return Number.POSITIVE_INFINITY;
    return this.history.opensAt(limit, this.windowMs);
  }

  /** A start went by this reckoning alone. */
  noteEarly(flight: Flight): void {
    this.earlyFlight = flight;
    this.hasGoneEarly = true;
  }

  /** `statedMs` is the window that the server or the user gave. */
  note(
    quota: Quota,
    limit: number,
    used: number,
    reset: Reset | undefined,
    flight: Flight,
    statedMs: number | undefined,
  ): void {
    if (reset) this.narrow(quota, used, reset, flight);
    if ((quota.resetDate ?? 0) % ROUND_MS !== 0) this.endsOnTheFives = false;
    const isStated = statedMs !== undefined && statedMs > Math.max(this.disprovedMs, this.leastMs);
    const windowMs = isStated ? statedMs : this.guess(quota);
    if (windowMs === undefined) return;
    if (isStated && this.windowMs === undefined) this.trust = 'likely';
    if (this.trust === 'sure' && windowMs < (this.windowMs ?? 0)) this.trust = 'likely';
    this.windowMs = windowMs;

    const live = this.history.countAfter(flight.start.sentAt - windowMs);
    const aged = this.history.total - live;
    this.isResetApart = reset !== undefined && used > this.history.countAfter(reset.earliestAt - windowMs);
    if (used > live) {
      this.doubt();
      this.agedAtDoubt = aged;
    } else if (this.trust === 'guessed') {
      // A count that only sliding explains is proof enough. To wait for more would cost a whole window.
      const enough = this.isResetApart && !this.wasDoubted ? 1 : Math.min(limit, Math.max(2, limit / 2));
      if (aged - this.agedAtDoubt >= enough) this.trust = 'likely';
    } else if (this.trust === 'likely' && flight === this.earlyFlight) {
      this.trust = 'sure';
    }
  }

  doubt(): void {
    if (this.hasGoneEarly) this.disprovedMs = this.windowMs ?? 0;
    this.hasGoneEarly = false;
    this.wasDoubted = true;
    this.trust = 'guessed';
  }

  /** The reset is no later than a window after the oldest start that still counts. */
  private narrow({ resetMs = 0, resetDate }: Quota, used: number, reset: Reset, { start, beside }: Flight): void {
    const { starts } = this.history;
    // No reset is further off than a window.
    this.leastMs = Math.max(this.leastMs, reset.earliestAt - (start.heardAt ?? reset.earliestAt));
    if (used <= 1) {
      const mostMs = resetDate === undefined ? resetMs : reset.latestAt - start.sentAt;
      this.leastMs = Math.max(this.leastMs, resetMs - reset.grainMs - (resetDate === undefined ? 0 : SECOND_MS));
      // Windows that follow the clock tell a start only what is left of them.
      this.mostMs = this.mostMs <= this.leastMs ? Math.max(mostMs, this.leastMs) : Math.min(this.mostMs, mostMs);
      return;
    }
    const oldest = starts[starts.lastIndexOf(start) - beside - (used - 1)];
    const mostMs = oldest ? reset.latestAt - oldest.sentAt : Number.POSITIVE_INFINITY;
    if (mostMs > this.leastMs) this.mostMs = Math.min(this.mostMs, mostMs);
  }

  /** Windows are nearly always whole seconds, and never 9 or 59 of them. They are 4, unless they end on the fives. */
  private guess({ resetDate }: Quota): number | undefined {
    if (!Number.isFinite(this.mostMs)) return undefined;
    const wholeMs = Math.floor(this.mostMs / SECOND_MS) * SECOND_MS;
    const narrowedMs = this.mostMs > this.leastMs ? this.mostMs : Math.ceil(this.leastMs / SECOND_MS) * SECOND_MS;
    const windowMs = Math.max(this.disprovedMs + SECOND_MS, wholeMs > this.leastMs ? wholeMs : narrowedMs);
    if (resetDate === undefined || (windowMs + SECOND_MS) % ROUND_MS !== 0) return windowMs;
    return windowMs > ROUND_MS || this.endsOnTheFives ? windowMs + SECOND_MS : windowMs;
  }
}
