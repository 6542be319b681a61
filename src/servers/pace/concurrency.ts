import type { Cancel, Clock } from '../../support/clock.js';
import type { ShareGate, Slots } from '../gates/share.js';
import type { Passage } from '../scopes/scopes.js';
import type { Flight } from '../traffic.js';

export interface ConcurrencyOptions {
  clock: Clock;
  slots: Slots;
  share: ShareGate;
  /** Whether any of the origin's jobs wait to start. */
  hasWaiting(): boolean;
  onChange(extra: number): void;
}

/** Replies vary, and a window is best filled before it ends, so it may have this many times what its rate needs. */
const HEADROOM = 2;
/** It grows this many times over, once in a round trip, within these bounds. */
const GROWTH = 4;
const STEP_MS = { least: 50, most: 500 };
/** So many may be in flight before replies have shown that the server keeps up. */
const UNPROVEN = 64;
/** How far it may grow beyond a number that the server kept up with: at first, and once it has had to step back. */
const TRUST = { first: 16, later: 2 };
/** Replies that take this many times as long as at first have waited in a queue. */
const QUEUED = 1.75;
const COHORT = { size: 16, ended: 12 };

/** The mean time that some requests took. One that has yet to end counts for as long as it has lasted. */
function meanMs(flights: readonly Flight[], now: number): number {
  return flights.reduce((sum, { start }) => sum + (start.endedAt ?? now) - start.sentAt, 0) / flights.length;
}

function hasEnded(flights: readonly Flight[]): boolean {
  return (
    flights.length === COHORT.size && flights.filter(({ start }) => start.endedAt !== undefined).length >= COHORT.ended
  );
}

/** Gives an origin slots of its own, beyond the shared ones, while its limit needs them and its replies don't slow down. */
export class Concurrency {
  extra = 0;
  private readonly running = new Set<Passage>();
  /** The first requests, and those that were sent at the latest size. Their times are compared. */
  private first: Flight[] = [];
  private latest: Flight[] = [];
  private replyMs: number | undefined;
  private proven = 0;
  private stepsBack = 0;
  /** How things stood when replies slowed down, until they have been timed again with no extra slots. */
  private slowed: { replyMs: number; running: number; extra: number } | undefined;
  private dueAt = Number.NEGATIVE_INFINITY;
  private cancel: Cancel | undefined;

  constructor(private readonly options: ConcurrencyOptions) {}

  noteStart(passage: Passage): void {
    const { flight } = passage;
    const { slots } = this.options;
    const size = slots.shared / Math.max(1, slots.running) + this.extra;
    this.running.add(passage);
    if (this.first.length === 0 && !this.slowed) this.dueAt = flight.startedAt + STEP_MS.most;
    if (this.first.length < COHORT.size) this.first.push(flight);
    else if (this.latest.length < COHORT.size && this.running.size >= 0.6 * size) this.latest.push(flight);
    this.review();
  }

  /** Only a request that was served says how long the server takes. */
  noteEnd(passage: Passage, wasServed: boolean): void {
    const { flight } = passage;
    this.running.delete(passage);
    const tookMs = this.options.clock.now() - flight.startedAt;
    const isOther = (each: Flight): boolean => each !== flight;
    if (!wasServed) [this.first, this.latest] = [this.first.filter(isOther), this.latest.filter(isOther)];
    else if (this.replyMs === undefined)
      [this.replyMs, this.dueAt] = [tookMs, Math.min(this.dueAt, flight.startedAt + tookMs)];
    else this.replyMs += (tookMs - this.replyMs) / COHORT.size;
    if (this.running.size === 0 && !this.options.hasWaiting()) this.resize(0);
  }

  /** The starts a millisecond that the running requests' limits allow, or 0. Each key and scope has a limit of its own. */
  private get allowedPerMs(): number {
    const allowances = [...this.running].map(({ scope, flight }) => scope.allowanceOf(flight));
    const byKey = new Map(allowances.map(({ key, perMs }) => [key, perMs]));
    return [...byKey.values()].filter(Number.isFinite).reduce((sum, perMs) => sum + perMs, 0);
  }

  private review(): void {
    const { clock, slots, share, hasWaiting } = this.options;
    const { room, total, expectsMore } = slots.options;
    const now = clock.now();
    if ((now < this.dueAt && this.cancel) || !(hasWaiting() || expectsMore()) || !share.isFull(now, 1)) return;
    const running = this.running.size;
    if (now >= this.dueAt) {
      const perMs = this.allowedPerMs;
      const replyMs = Math.max(this.replyMs ?? 0, meanMs(this.latest.length > 0 ? this.latest : this.first, now) || 0);
      this.dueAt = now + Math.max(STEP_MS.least, Math.min(STEP_MS.most, perMs ? replyMs : Number.POSITIVE_INFINITY));
      if (!perMs) return;
      if (this.keepsUp(running, now)) {
        const isProven = this.proven > 0.75 * UNPROVEN;
        const trust = this.stepsBack === 0 && isProven ? TRUST.first : TRUST.later;
        const trusted = Math.min(isProven ? Number.POSITIVE_INFINITY : UNPROVEN, trust * this.proven);
        const unproven = this.stepsBack === 0 ? running + UNPROVEN - total() : 0;
        const size = Math.min(
          GROWTH * running,
          running + room(),
          Math.ceil(HEADROOM * perMs * replyMs),
          Math.max(trusted, unproven),
        );
        if (size > running) this.resize(this.extra + size - running);
      }
    }
    // With every slot taken by a slow request, nothing else would make it look again.
    this.cancel ??= clock.at(
      this.dueAt,
      () => {
        this.cancel = undefined;
        this.review();
      },
      { background: true },
    );
  }

  /** Whether it may grow. Slower replies are a queue or slower work, and timing them with few in flight tells which. */
  private keepsUp(running: number, now: number): boolean {
    const { slowed } = this;
    if (!hasEnded(this.first) || (!slowed && !hasEnded(this.latest))) return !slowed;
    const firstMs = meanMs(this.first, now);
    if (slowed) {
      const unqueued = Math.floor(slowed.running * Math.min(1, firstMs / slowed.replyMs));
      [this.slowed, this.proven] = [undefined, unqueued];
      this.resize(Math.max(0, slowed.extra - slowed.running + unqueued));
      if (slowed.replyMs > QUEUED * firstMs)
        this.dueAt = now + Math.max(2 * STEP_MS.most, firstMs) * 2 ** Math.min(8, 2 + ++this.stepsBack);
      return false;
    }
    const replyMs = meanMs(this.latest, now);
    this.latest = [];
    if (replyMs <= QUEUED * firstMs) this.proven = running;
    else {
      [this.slowed, this.first] = [{ replyMs, running, extra: this.extra }, []];
      this.resize(0);
    }
    return !this.slowed;
  }

  private resize(extra: number): void {
    if (extra === this.extra) return;
    [this.extra, this.latest] = [extra, []];
    this.options.onChange(extra);
  }
}
