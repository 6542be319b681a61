import type { Reply } from '../job/attempt.js';
import { NO_TOKENS, type Tokens } from '../job/signals.js';
import { isServerPause, type Wait } from '../job/wait.js';
import { type Charge, type Counter, pauseCounter } from '../limiter/counter.js';
import type { Notes } from '../limiter/store.js';
import type { Permit } from '../scheduler/permit.js';
import { type Blocker, MAX_SERVER_WAIT_MS, type ServerLimits } from '../scheduler/waiter.js';
import type { Clock } from '../support/clock.js';
import type { DiscoveredLimit } from './discovered-limit.js';
import { discoveredLimitOf } from './discovered-limit.js';
import { awaitReply, type Gate } from './gates/gate.js';
import { PauseGate } from './gates/pause.js';
import { RedirectGate } from './gates/redirect.js';
import { ShareGate, type Slots } from './gates/share.js';
import { SpacingGate } from './gates/spacing.js';
import { OriginHealth } from './health/health.js';
import { USUAL_LONGEST_OUTAGE_MS } from './health/outage-watch.js';
import { Margins } from './margins.js';
import { spreadCharges } from './pace/bursts.js';
import { AdaptiveConcurrency } from './pace/concurrency.js';
import { ServerClock } from './quotas/reset.js';
import type { QuotaKey } from './scopes/quota-key.js';
import type { Scope } from './scopes/scope.js';
import type { ScopedRequest } from './scopes/scopes.js';
import { Scopes } from './scopes/scopes.js';
import { keyOf, SharedOriginState } from './scopes/shared-state.js';
import type { Refusal, RefusalStreak } from './traffic.js';

/** All commands, and all of the library's calls, count as one origin. */
export const COMMANDS_ORIGIN = 'commands';

export interface OriginOptions {
  clock: Clock;
  random?(): number;
  /** False under `--no-adapt`, which turns off all adapting except the pause after a refusal. */
  adapt: boolean;
  /** Whether the user set `--margin`. */
  fixedMargin: boolean;
  /** Whether other processes draw on the same budget. */
  shared: boolean;
  /** Where those processes share what they have learnt about servers. */
  notes: Notes | undefined;
  /** The wait after the nth refusal in a row, if the server named no wait. */
  backoffMs(refusals: number): number;
  slots: Slots;
  /** Whether the number of requests in flight may grow beyond the shared slots. */
  grows: boolean;
  /** This and the next two are passed to `OutageWatch`. See `OutageOptions`. */
  maxOutageMs: number | undefined;
  maxWaitMs: number | undefined;
  trustsServer: boolean;
  onNotice(message: string): void;
  /** Receives the messages that `--verbose` shows. */
  onDetail(message: string): void;
  /** Called when a health probe begins, and when it stops looking for jobs to try. */
  onProbing(isProbing: boolean): void;
  /**
   * Tells the scheduler to check again the jobs that wait behind this barrier. The barrier of a whole origin is the
   * origin's id.
   */
  onChange(barrier: string): void;
  /** Reports a pause that other processes should observe too. */
  onPause(counter: Counter, waitMs: number): void;
  onError(error: unknown): void;
}

/** One second plus a margin for jitter. */
const PADDED_SECOND_MS = 1050;
const SLOW_TRIP_MS = 200;
const REFUSING_STATUSES = [403, 429, 503];

/**
 * Everything known about one server (or about all commands), and the scheduler's way to ask whether a request to it may
 * start. The origin's own gates (each is one reason to wait) can hold every request. Each of its scopes can hold the
 * requests that draw on one quota. A request is reported with `begin`, `sent` and `answered`, and then exactly one of
 * `accepted`, `lost` and `refused`.
 */
export class Origin implements ServerLimits {
  /** How many jobs refer to this origin. It is not evicted while any do. */
  users = 0;
  readonly health: OriginHealth;
  readonly redirectGate: RedirectGate;
  readonly scopes: Scopes;
  private readonly margins: Margins;
  private readonly sharedState: SharedOriginState | undefined;
  private readonly pause: PauseGate;
  /** Undefined if the number of requests in flight is fixed. */
  private readonly concurrency: AdaptiveConcurrency | undefined;
  private hasAccepted = false;
  /** The vendor's overall limit across all its quotas, if its headers identify such a vendor. */
  private mostPerSecond: number | undefined;
  private lastRefused: Scope | undefined;
  /** Asked in order. The first gate that holds a request supplies the reason. */
  private readonly gates: readonly Gate[];

  /** `hasNoGivenLimit` is true for a server for which the user gave no limit. */
  constructor(
    readonly id: string,
    readonly name: string,
    hasNoGivenLimit: boolean,
    private readonly options: OriginOptions,
    historyRoom: () => number,
  ) {
    const { adapt, fixedMargin, shared, notes, backoffMs, clock, slots, onChange, onDetail } = options;
    const isServer = id !== COMMANDS_ORIGIN;
    this.margins = new Margins(!fixedMargin, !fixedMargin && !shared);
    this.redirectGate = new RedirectGate(name);
    this.health = new OriginHealth({
      ...options,
      id,
      name,
      expectsMore: slots.options.expectsMore,
      onBack: (roundTripMs: number): void => {
        for (const scope of this.scopes.directory.all) scope.restartGently(roundTripMs, clock.now());
      },
      onJobsRefused: (isLimited: boolean): void => this.lastRefused?.discardRefusals(isLimited, clock.now()),
    });
    const { margins, health } = this;
    this.scopes = new Scopes(
      id,
      {
        ...{ name, clock, adapt, shared, hasNoGivenLimit, margins, backoffMs, historyRoom, onDetail },
        slots: (): number => slots.shared + (this.concurrency?.state.extra ?? 0),
        serverClock: new ServerClock(),
        patienceMs: (streak: RefusalStreak): number => this.patienceMs(streak),
        backlog: (): number => (slots.options.expectsMore() ? Number.POSITIVE_INFINITY : health.waiting.size),
        onPause: (scope: Scope, waitMs: number): void => this.sharePause(scope, waitMs),
      },
      onChange,
    );
    if (notes && adapt && isServer)
      this.sharedState = new SharedOriginState({
        ...options,
        id,
        name,
        notes,
        hasNoGivenLimit,
        directory: this.scopes.directory,
        onLoaded: () => onChange(id),
      });
    this.pause = new PauseGate(name, (waitMs) => this.sharePause(undefined, waitMs));
    const hasWaiting = (): boolean => health.waiting.size > 0;
    const share = new ShareGate({ name, slots, isServer, hasWaiting, onChange: () => onChange(id) });
    if (isServer && adapt && options.grows)
      this.concurrency = new AdaptiveConcurrency({
        ...{ clock, slots, share, hasWaiting },
        onChange: (extra: number): void => {
          if (share.running > 0) onDetail(`${name}: up to ${slots.shared + extra} at once`);
          share.resize(extra);
          onChange(id);
        },
      });
    this.gates = [
      this.pause,
      new SpacingGate(name, () =>
        this.mostPerSecond && this.scopes.directory.hasSeveral ? PADDED_SECOND_MS / this.mostPerSecond : 0,
      ),
      this.redirectGate,
      share,
    ];
  }

  /** Whether the origin has state that would have to be learnt again if it were evicted. */
  get isWorthKeeping(): boolean {
    const now = this.options.clock.now();
    return (
      this.health.hasGivenUp ||
      this.pause.isWorthKeeping(now) ||
      [...this.scopes.directory.all].some((scope) => scope.isWorthKeeping)
    );
  }

  get discoveredLimit(): DiscoveredLimit | undefined {
    return discoveredLimitOf(this.name, this.scopes.directory.only);
  }

  marginMs(charge: Charge): number {
    return this.margins.marginMs(charge);
  }

  /** The wait that holds every request to this origin, if any. */
  hold(): Wait | undefined {
    const now = this.options.clock.now();
    this.sharedState?.refresh();
    if (this.sharedState?.isLoaded === false) return awaitReply(this.name, Number.POSITIVE_INFINITY);
    for (const gate of this.gates) {
      const wait = gate.hold(now, NO_TOKENS);
      if (wait) return wait;
    }
    return undefined;
  }

  /** The wait that holds only the requests with this quota key, if any. */
  blocker(quotaKey: QuotaKey, tokens: Tokens): Blocker | undefined {
    return this.scopes.hold(quotaKey, tokens, this.options.clock.now());
  }

  /**
   * The charges of the user's limits, plus those that the server's behaviour calls for: an even pace where bursts were
   * refused, and limits shared with other processes.
   */
  chargesFor(given: readonly Charge[], quotaKey: QuotaKey, tokens: Tokens): readonly Charge[] {
    const { scopes, sharedState } = this;
    const scope = scopes.scopeOf(quotaKey);
    const own = scope.isSpread ? [...given, ...spreadCharges(given, scope.burstLimits)] : given;
    if (!sharedState) return own;
    const isProbe = scopes.isProbe(quotaKey, tokens, this.options.clock.now());
    return isProbe ? own : [...own, ...sharedState.chargesFor(quotaKey)];
  }

  /** Records that a request has its permit and is starting. */
  begin(permit: Permit, quotaKey: QuotaKey, tokens: Tokens): ScopedRequest {
    const { scopes } = this;
    const now = this.options.clock.now();
    const scope = scopes.scopeOf(quotaKey);
    const isProbe = scopes.isProbe(quotaKey, tokens, now);
    this.sharedState?.notePeers(scope, permit, now);
    const scoped: ScopedRequest = { request: scope.begin(permit, tokens, now), quotaKey, scope };
    scopes.started(scoped, isProbe);
    for (const gate of this.gates) gate.onStart?.(scoped.request);
    this.concurrency?.noteStart(scoped);
    return scoped;
  }

  /** Records that the request was written to its socket. */
  sent({ request, scope }: ScopedRequest, at: number): void {
    request.permit.sent(at);
    scope.traffic.history.noteWritten(request.start, at);
    if (this.margins.shortestTripMs > SLOW_TRIP_MS) request.start.leftAt = at;
  }

  /**
   * Records the response's status and headers. If it `looksAccepted`, waiting requests are released now, without
   * waiting for a long body.
   */
  answered(scoped: ScopedRequest, { signals, status }: Reply, looksAccepted: boolean): void {
    const { adapt, clock, onChange } = this.options;
    const now = clock.now();
    const { request } = scoped;
    const { permit, start } = request;
    const seenAt = adapt ? this.margins.seenBy(permit, now) : now;
    start.seenAt = seenAt;
    start.repliedAt = now;
    const head = { signals, isError: REFUSING_STATUSES.includes(status) };
    if (adapt) this.mostPerSecond ??= signals.mostPerSecond;
    this.scopes.answered(scoped, signals, head.isError, now);
    scoped.scope.answered(request, head, looksAccepted, now);
    for (const gate of this.gates) gate.onHead?.(request, head, now);
    permit.seen(seenAt);
    if (!looksAccepted) return;
    this.scopes.changed(scoped.scope);
    onChange(this.id);
  }

  /** Ends a request that the server did not refuse, whether or not the job succeeded. */
  accepted(scoped: ScopedRequest): void {
    this.hasAccepted = true;
    scoped.scope.accepted(scoped.request, this.markSeen(scoped));
    this.end(scoped, false, true);
  }

  /** Ends a request that says nothing about the server's limits, such as one that hit a network error. */
  lost(scoped: ScopedRequest): void {
    this.markSeen(scoped);
    scoped.scope.lost(scoped.request);
    this.end(scoped, false);
  }

  /** Ends a request that the server refused, and pauses its scope or the whole origin if that is called for. */
  refused(scoped: ScopedRequest, refusal: Refusal): void {
    const { scope, request, quotaKey } = scoped;
    const { directory } = this.scopes;
    const now = this.markSeen(scoped);
    this.lastRefused = scope;
    directory.perRoute ||= refusal.perRoute === true;
    if (!refusal.mayBeOutage) directory.learn(quotaKey, scope);
    scope.refused(request, refusal, now);
    this.sharedState?.noteRefusal(scope, request.permit);
    // If the scope's announced quota doesn't explain the refusal, assume a limit that spans all the quotas.
    const isUnexplained =
      !refusal.announced && !refusal.mayBeOutage && !scope.quotas.isEmpty && refusal.reach !== 'alike';
    const wait = refusal.reach === 'all' || isUnexplained ? scope.hold(NO_TOKENS, now) : undefined;
    if (wait && isServerPause(wait.cause) && !(wait.isGuess && scope.traffic.running > 0))
      this.pause.extendTo(wait, now);
    this.end(scoped, !refusal.mayBeOutage);
  }

  /** Writes any unsaved notes on this origin's scopes to the shared store. */
  saveAll(): void {
    if (this.sharedState) for (const scope of this.scopes.directory.all) this.sharedState.save(scope, true);
  }

  /** How long a streak of refusals may last before the server is given up on. */
  private patienceMs({ isUnavailable }: RefusalStreak): number {
    const { maxOutageMs = USUAL_LONGEST_OUTAGE_MS, maxWaitMs = MAX_SERVER_WAIT_MS, adapt } = this.options;
    if (isUnavailable) return this.health.hasAnswered ? maxOutageMs : 0;
    return this.hasAccepted && adapt ? maxWaitMs : 0;
  }

  /**
   * Publishes a pause to other processes. The first release of throttle reads only the counter for a whole origin's
   * pause, so that counter is used whenever pausing the scope is the same as pausing the origin.
   */
  private sharePause(scope: Scope | undefined, waitMs: number): void {
    const isForAll = !scope || (scope === this.scopes.directory.only && !scope.party && !scope.resource);
    const counter = isForAll ? undefined : this.sharedState?.pauseCounterOf(keyOf(scope));
    this.options.onPause(counter ?? pauseCounter(this.id, this.name), waitMs);
  }

  /**
   * Marks the request as seen by the server, and returns the current time. A command has no response headers, so it
   * counts as seen only here, when it ends.
   */
  private markSeen({ request: { start } }: ScopedRequest): number {
    const now = this.options.clock.now();
    start.seenAt = Math.min(start.seenAt, now);
    return now;
  }

  private end(scoped: ScopedRequest, wasRefused: boolean, wasServed = false): void {
    for (const gate of this.gates) gate.onEnd?.(scoped.request);
    this.concurrency?.noteEnd(scoped, wasServed);
    this.sharedState?.save(scoped.scope);
    this.scopes.ended(scoped, wasRefused);
    this.options.onChange(this.id);
  }
}
