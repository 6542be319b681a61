import type { Cancel, Clock } from '../../support/clock.js';
import type { ShareGate, Slots } from '../gates/share.js';
import type { Passage } from '../scopes/scopes.js';
import type { Flight } from '../traffic.js';
import { decideInFlight, type InFlight, NO_EXTRA } from './in-flight.js';

export interface ConcurrencyOptions {
  clock: Clock;
  slots: Slots;
  share: ShareGate;
  /** Whether any of the origin's jobs wait to start. */
  hasWaiting(): boolean;
  onChange(extra: number): void;
}

/** A sample is taken once in a round trip, within these bounds. */
const STEP_MS = { least: 50, most: 500 };
/** Reply times are compared between groups of this many requests, once so many of each have ended. */
const GROUP = { size: 16, ended: 12 };

/** The mean time that some requests took. One that has yet to end counts for as long as it has lasted. */
function meanMs(flights: readonly Flight[], now: number): number {
  return flights.reduce((sum, { start }) => sum + (start.endedAt ?? now) - start.sentAt, 0) / flights.length;
}

function timeOf(group: readonly Flight[], now: number): number | undefined {
  const ended = group.filter(({ start }) => start.endedAt !== undefined).length;
  return group.length === GROUP.size && ended >= GROUP.ended ? meanMs(group, now) : undefined;
}

/** Takes the samples for `decideInFlight`. A queue is the whole server's, so they cover all of an origin's scopes. */
export class Concurrency {
  state = NO_EXTRA;
  private readonly running = new Set<Passage>();
  /** Requests that were sent with no extra slots, and at the present number. */
  private base: Flight[] = [];
  private latest: Flight[] = [];
  private replyMs: number | undefined;
  private dueAt = Number.NEGATIVE_INFINITY;
  private cancel: Cancel | undefined;

  constructor(private readonly options: ConcurrencyOptions) {}

  noteStart(passage: Passage): void {
    const { flight } = passage;
    const { slots } = this.options;
    const size = slots.shared / Math.max(1, slots.running) + this.state.extra;
    this.running.add(passage);
    if (this.base.length === 0 && !this.state.slowed) this.dueAt = flight.startedAt + STEP_MS.most;
    if (this.base.length < GROUP.size) this.base.push(flight);
    else if (this.latest.length < GROUP.size && this.running.size >= 0.6 * size) this.latest.push(flight);
    this.review();
  }

  /** Only a request that was served says how long the server takes. */
  noteEnd(passage: Passage, wasServed: boolean): void {
    const { flight } = passage;
    this.running.delete(passage);
    const tookMs = this.options.clock.now() - flight.startedAt;
    const isOther = (each: Flight): boolean => each !== flight;
    if (!wasServed) [this.base, this.latest] = [this.base.filter(isOther), this.latest.filter(isOther)];
    else if (this.replyMs === undefined)
      [this.replyMs, this.dueAt] = [tookMs, Math.min(this.dueAt, flight.startedAt + tookMs)];
    else this.replyMs += (tookMs - this.replyMs) / GROUP.size;
    if (this.running.size === 0 && !this.options.hasWaiting()) this.enter({ ...this.state, extra: 0 });
  }

  private review(): void {
    const { clock, slots, share, hasWaiting } = this.options;
    const now = clock.now();
    if ((now < this.dueAt && this.cancel) || !(hasWaiting() || slots.options.expectsMore())) return;
    if (!share.isFull(now, 1) || (now >= this.dueAt && !this.sample(now))) return;
    // With every slot taken by a slow request, nothing else would make it look again.
    const again = (): void => {
      this.cancel = undefined;
      this.review();
    };
    this.cancel ??= clock.at(this.dueAt, again, { background: true });
  }

  /** Gives whether any limit is known. Each key and scope has a limit of its own, so their rates add up. */
  private sample(now: number): boolean {
    const { room, total } = this.options.slots.options;
    const rates = new Map([...this.running].map(({ scope, flight }) => scope.allowanceOf(flight)));
    const perMs = [...rates.values()].filter(Number.isFinite).reduce((sum, rate) => sum + rate, 0);
    const replyMs = Math.max(this.replyMs ?? 0, meanMs(this.latest.length > 0 ? this.latest : this.base, now) || 0);
    this.dueAt = now + (perMs ? Math.max(STEP_MS.least, Math.min(STEP_MS.most, replyMs)) : STEP_MS.most);
    if (!perMs) return false;
    const [before, baseMs, latestMs] = [this.state, timeOf(this.base, now), timeOf(this.latest, now)];
    const sample = { running: this.running.size, slots: total(), room: room(), needed: perMs * replyMs };
    const next = decideInFlight(before, { ...sample, baseMs, latestMs });
    if (baseMs !== undefined && latestMs !== undefined) this.latest = [];
    if (next.slowed && !before.slowed) this.base = [];
    // A server that was queueing is tried with more ever more rarely.
    if (next.stepsBack > before.stepsBack)
      this.dueAt = now + Math.max(2 * STEP_MS.most, baseMs ?? 0) * 2 ** Math.min(8, 2 + next.stepsBack);
    this.enter(next);
    return true;
  }

  private enter(next: InFlight): void {
    const isResized = next.extra !== this.state.extra;
    this.state = next;
    if (!isResized) return;
    this.latest = [];
    this.options.onChange(next.extra);
  }
}
