import type { Cancel, Clock } from '../../support/clock.js';
import type { ShareGate, Slots } from '../gates/share.js';
import type { ScopedRequest } from '../scopes/scopes.js';
import type { InFlightRequest } from '../traffic.js';
import { type ConcurrencyState, decideInFlight, NO_EXTRA } from './in-flight.js';

export interface ConcurrencyOptions {
  clock: Clock;
  slots: Slots;
  share: ShareGate;
  /** Whether any of the origin's jobs wait to start. */
  hasWaiting(): boolean;
  /** Called when the origin's number of extra slots changes. */
  onChange(extra: number): void;
}

/** A sample is taken once per round trip, but within these bounds. */
const STEP_MS = { least: 50, most: 500 };
/** Reply times are compared between groups of `size` requests, once `ended` of each group have ended. */
const GROUP = { size: 16, ended: 12 };

/** The mean duration of some requests. A request that is still running counts with its duration so far. */
function meanMs(requests: readonly InFlightRequest[], now: number): number {
  return requests.reduce((sum, { start }) => sum + (start.endedAt ?? now) - start.sentAt, 0) / requests.length;
}

/** The mean duration of a group, or undefined until the group is full and enough of it has ended. */
function timeOf(group: readonly InFlightRequest[], now: number): number | undefined {
  const ended = group.filter(({ start }) => start.endedAt !== undefined).length;
  return group.length === GROUP.size && ended >= GROUP.ended ? meanMs(group, now) : undefined;
}

/**
 * Adapts how many requests one origin may have in flight. It measures reply times and applies what `decideInFlight`
 * makes of them. The samples cover all the origin's scopes, since they share the server's queue.
 */
export class AdaptiveConcurrency {
  state = NO_EXTRA;
  private readonly running = new Set<ScopedRequest>();
  /** The baseline group: requests that were sent with no extra slots. */
  private base: InFlightRequest[] = [];
  /** The group to compare with the baseline: requests that were sent at the present concurrency. */
  private latest: InFlightRequest[] = [];
  /** A moving average of the reply time. */
  private replyMs: number | undefined;
  private dueAt = Number.NEGATIVE_INFINITY;
  private cancel: Cancel | undefined;

  constructor(private readonly options: ConcurrencyOptions) {}

  noteStart(scoped: ScopedRequest): void {
    const { request } = scoped;
    const { slots } = this.options;
    const size = slots.shared / Math.max(1, slots.running) + this.state.extra;
    this.running.add(scoped);
    if (this.base.length === 0 && !this.state.slowed) this.dueAt = request.startedAt + STEP_MS.most;
    if (this.base.length < GROUP.size) this.base.push(request);
    else if (this.latest.length < GROUP.size && this.running.size >= 0.6 * size) this.latest.push(request);
    this.review();
  }

  /** Records the end of a request. Only one that was served counts towards the reply times. */
  noteEnd(scoped: ScopedRequest, wasServed: boolean): void {
    const { request } = scoped;
    this.running.delete(scoped);
    const tookMs = this.options.clock.now() - request.startedAt;
    const isOther = (each: InFlightRequest): boolean => each !== request;
    if (!wasServed) [this.base, this.latest] = [this.base.filter(isOther), this.latest.filter(isOther)];
    else if (this.replyMs === undefined)
      [this.replyMs, this.dueAt] = [tookMs, Math.min(this.dueAt, request.startedAt + tookMs)];
    else this.replyMs += (tookMs - this.replyMs) / GROUP.size;
    if (this.running.size === 0 && !this.options.hasWaiting()) this.enter({ ...this.state, extra: 0 });
  }

  /** Takes a sample if one is due and the origin's jobs wait for nothing but a slot. */
  private review(): void {
    const { clock, slots, share, hasWaiting } = this.options;
    const now = clock.now();
    if ((now < this.dueAt && this.cancel) || !(hasWaiting() || slots.options.expectsMore())) return;
    if (!share.isFull(now, 1) || (now >= this.dueAt && !this.sample(now))) return;
    // Set a timer: while slow requests hold every slot, no new start would trigger the next review.
    const again = (): void => {
      this.cancel = undefined;
      this.review();
    };
    this.cancel ??= clock.at(this.dueAt, again, { background: true });
  }

  /**
   * Takes a sample and resizes. Returns false if no limit is known. Each key and scope has a limit of its own, so their
   * rates add up.
   */
  private sample(now: number): boolean {
    const { room, total } = this.options.slots.options;
    const rates = new Map([...this.running].map(({ scope, request }) => scope.allowanceOf(request)));
    const perMs = [...rates.values()].filter(Number.isFinite).reduce((sum, rate) => sum + rate, 0);
    const replyMs = Math.max(this.replyMs ?? 0, meanMs(this.latest.length > 0 ? this.latest : this.base, now) || 0);
    this.dueAt = now + (perMs ? Math.max(STEP_MS.least, Math.min(STEP_MS.most, replyMs)) : STEP_MS.most);
    if (!perMs) return false;
    const [before, baseMs, latestMs] = [this.state, timeOf(this.base, now), timeOf(this.latest, now)];
    const sample = { running: this.running.size, slots: total(), room: room(), needed: perMs * replyMs };
    const next = decideInFlight(before, { ...sample, baseMs, latestMs });
    if (baseMs !== undefined && latestMs !== undefined) this.latest = [];
    if (next.slowed && !before.slowed) this.base = [];
    // Each time the server turns out to be queueing, wait longer before trying more requests at once.
    if (next.stepsBack > before.stepsBack)
      this.dueAt = now + Math.max(2 * STEP_MS.most, baseMs ?? 0) * 2 ** Math.min(8, 2 + next.stepsBack);
    this.enter(next);
    return true;
  }

  private enter(next: ConcurrencyState): void {
    const isResized = next.extra !== this.state.extra;
    this.state = next;
    if (!isResized) return;
    this.latest = [];
    this.options.onChange(next.extra);
  }
}
