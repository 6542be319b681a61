import type { Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { Charge } from '../../limiter/counter.js';
import { isServerCounter } from '../../limiter/server-counters.js';
import type { Permit } from '../../scheduler/permit.js';
import type { Clock } from '../../support/clock.js';
import { CapsGate } from '../gates/caps.js';
import type { Gate, Head } from '../gates/gate.js';
import { PauseGate } from '../gates/pause.js';
import { QuotaGate } from '../gates/quota.js';
import { SlowStartGate } from '../gates/slow-start.js';
import { SpacingGate } from '../gates/spacing.js';
import { StreakGate } from '../gates/streak.js';
import { StartHistory } from '../history.js';
import type { Margins } from '../margins.js';
import { burstCharges, filledWindowMs } from '../pace/bursts.js';
import { perSecondOf, SECOND_MS } from '../pace/caps.js';
import { PaceController } from '../pace/controller.js';
import { Refusals } from '../pace/log.js';
import { AnnouncedQuotas } from '../quotas/announced-quotas.js';
import type { ServerClock } from '../quotas/reset.js';
import { type InFlightRequest, type Refusal, type RefusalStreak, Traffic } from '../traffic.js';

/** The options that all scopes of one origin share. */
export interface ScopeOptions {
  /** The server, as messages call it. */
  name: string;
  clock: Clock;
  /** False under `--no-adapt`, which turns off all adapting except the pause after a refusal. */
  adapt: boolean;
  /** Whether other processes use the same `--name`, and so may draw on the same quota. */
  shared: boolean;
  /** Whether the user gave no limit for this origin. */
  hasNoGivenLimit: boolean;
  margins: Margins;
  serverClock: ServerClock;
  /** How many of the origin's requests may run at once. */
  slots(): number;
  /** The wait after the nth refusal in a row, if the server named no wait. */
  backoffMs(refusals: number): number;
  /** How long a streak of refusals may last before the server is given up on. */
  patienceMs(streak: RefusalStreak): number;
  /** How many starts the scope's history may hold. */
  historyRoom(): number;
  /** How many jobs wait for the origin. Infinity if more may still be submitted. */
  backlog(): number;
  onPause(scope: Scope, waitMs: number): void;
  /** Receives the messages that `--verbose` shows. */
  onDetail(message: string): void;
}

/**
 * A ramp is a period in which the number of requests in flight grows gradually from one (see `SlowStartGate`). The
 * run's first ramp lasts between `shortest` and `longest`. The ramp after an outage lasts `afterOutage`.
 */
const RAMP_MS = { shortest: 200, longest: 1000, afterOutage: 1500 };
/** The first ramp lasts this fraction of a round trip for each waiting job, so a short list is hardly slowed. */
const FIRST_RAMP_TRIPS_PER_JOB = 1 / 32;
const MAX_FIRST_RAMP_TRIPS = 8;
/** The ramp after a streak of refusals lasts this many round trips. */
const RAMP_TRIPS = 3.5;
/**
 * Under a user's window limit, such as `--limit 100/min`, the second burst starts with a ramp that lasts this fraction
 * of the window. If the server refuses that burst, few requests have been sent.
 */
const SECOND_BURST_RAMP_SHARE = 0.01;

function perMsOf({ counter, cost }: Charge): number {
  return counter.count / cost / counter.periodMs;
}

/**
 * A group of requests that draw on one quota of a server. A scope asks its gates, each of which is one reason to hold a
 * request, whether a request may start. It reports each request's result to the gates, and to the `PaceController` that
 * infers limits from refusals.
 */
export class Scope {
  /**
   * Whose quota this is: a credential, plus any language model or Discord channel that the requests name. Undefined
   * until a reply has shown it.
   */
  party: string | undefined;
  /** The server's name for the quota, or empty. */
  resource = '';
  /**
   * The barrier in the permit queue for jobs that no reply has yet shown to belong to this scope. The jobs that
   * certainly belong to it wait at `barrier`.
   */
  readonly unsureBarrier: string;
  readonly traffic: Traffic;
  readonly quotas: AnnouncedQuotas;
  readonly controller: PaceController;
  readonly refusals = new Refusals();
  /** The user's limits, as written, that allowed a burst when a request was refused. The burst may be the cause. */
  readonly burstLimits = new Set<string>();
  /**
   * Triggers the ramp of the second burst, once. Undefined until a start fills one of the user's window limits, and
   * then that window's period. The next start begins the ramp, and sets this to 0 for good.
   */
  private filledPeriodMs: number | undefined;
  private readonly pause: PauseGate;
  private readonly streaks: StreakGate;
  private readonly capsGate: CapsGate;
  private readonly slowStart: SlowStartGate;
  /** Asked in order. The first gate that holds a request supplies the reason. */
  private readonly gates: readonly Gate[];

  constructor(
    readonly barrier: string,
    readonly number: number,
    private readonly options: ScopeOptions,
  ) {
    const { name, adapt, shared, hasNoGivenLimit } = options;
    this.unsureBarrier = `${barrier} unsure`;
    const traffic = new Traffic(new StartHistory(options.historyRoom));
    const quotas = new AnnouncedQuotas(traffic, options.serverClock);
    [this.traffic, this.quotas] = [traffic, quotas];
    const { refusals } = this;
    const onPause = (waitMs: number): void => options.onPause(this, waitMs);
    this.controller = new PaceController({
      ...options,
      traffic,
      refusals,
      onLimitDisproved: () => this.rampUp(options.margins.shortestTripMs),
    });
    this.pause = new PauseGate(name, onPause);
    const { controller } = this;
    this.streaks = new StreakGate({
      ...options,
      traffic,
      refusals,
      controller,
      onPause,
      isUnknown: () => hasNoGivenLimit && quotas.isEmpty,
    });
    this.capsGate = new CapsGate(name, traffic, controller);
    this.slowStart = new SlowStartGate(name, traffic, hasNoGivenLimit && adapt);
    const adapting = [
      new QuotaGate({ name, traffic, quotas, shared, onPause, resource: () => this.resource }),
      new SpacingGate(name, () => quotas.gapMs),
      this.capsGate,
    ];
    this.gates = [this.streaks, this.pause, this.slowStart, ...(adapt ? adapting : [])];
  }

  /** Whether the scope has state that would have to be learnt again if it were evicted. */
  get isWorthKeeping(): boolean {
    const now = this.options.clock.now();
    return this.gates.some((gate) => gate.isWorthKeeping?.(now));
  }

  /** The gap that the scope keeps between starts, or 0. */
  get gapMs(): number {
    return Math.max(this.quotas.gapMs, this.controller.gapMs);
  }

  /** Whether the limits in `burstLimits` are being kept as an even pace. */
  get isSpread(): boolean {
    return this.controller.caps.some(({ kind }) => kind === 'spread');
  }

  /**
   * Whether a refusal now may be random, and not caused by a limit or an outage: the server has served some requests,
   * and no streak of refusals is under way.
   */
  get hasFewRefusals(): boolean {
    return this.options.adapt && this.traffic.accepted > 0 && !this.traffic.streak;
  }

  /**
   * The limit that allows this request the lowest average rate: a key that identifies the limit, and the rate in starts
   * per millisecond.
   */
  allowanceOf(request: InFlightRequest): [key: string, perMs: number] {
    const learnt = this.controller.rules.map((rule) => perSecondOf(rule) / SECOND_MS);
    const [key, perMs] = this.statedAllowanceOf(request);
    return perMs <= Math.min(...learnt) ? [key, perMs] : [this.barrier, Math.min(...learnt)];
  }

  /** Like `allowanceOf`, but only among the user's and the announced limits. */
  private statedAllowanceOf({ permit, tokens }: InFlightRequest): [key: string, perMs: number] {
    return permit.charges
      .filter(({ counter, cost }) => cost > 0 && !isServerCounter(counter))
      .map((charge): [string, number] => [charge.counter.id, perMsOf(charge)])
      .reduce((a, b) => (b[1] < a[1] ? b : a), [this.barrier, this.quotas.perMs(tokens)]);
  }

  /** The wait that holds a request which costs `tokens`, if any. */
  hold(tokens: Tokens, now: number): Wait | undefined {
    for (const gate of this.gates) {
      const wait = gate.hold(now, tokens);
      if (wait) return wait;
    }
    return undefined;
  }

  /** Records that a request has its permit and is starting. */
  begin(permit: Permit, tokens: Tokens, now: number): InFlightRequest {
    const { controller, filledPeriodMs } = this;
    if (filledPeriodMs && controller.limits.length === 0)
      this.slowStart.ramp(now, this.options.margins.shortestTripMs, SECOND_BURST_RAMP_SHARE * filledPeriodMs, 0);
    if (this.options.adapt) this.filledPeriodMs = filledPeriodMs === undefined ? filledWindowMs(permit) : 0;
    const isBeyondWindow = this.capsGate.isBeyondWindow(now);
    const request = this.traffic.start(permit, tokens, now);
    request.isBeyondWindow = isBeyondWindow;
    for (const gate of this.gates) gate.onStart?.(request);
    return request;
  }

  /** Moves a request that turned out to belong to another scope. */
  handOver(request: InFlightRequest, to: Scope): void {
    this.traffic.history.remove(request.start);
    this.end(request);
    to.traffic.track(request);
  }

  /**
   * Records the response's status and headers. If it `looksAccepted`, waiting requests are released now, without
   * waiting for a long body.
   */
  answered(request: InFlightRequest, head: Head, looksAccepted: boolean, now: number): void {
    this.traffic.markAnswered(request);
    for (const gate of this.gates) gate.onHead?.(request, head, now);
    if (looksAccepted && !this.traffic.streak) this.stopSendingAlone(request, now);
  }

  /** Ends a request that the server did not refuse, whether or not the job succeeded. */
  accepted(request: InFlightRequest, now: number): void {
    const { traffic, options } = this;
    traffic.accepted += 1;
    const endedStreak = this.streaks.noteAccepted(request);
    if (options.adapt) this.controller.noteAccepted(request, endedStreak?.isEvidenceOfLimit === true);
    if (options.adapt && endedStreak?.isEvidenceOfLimit && this.controller.gapMs === 0) {
      const tripMs = now - request.startedAt;
      const wasLongStreak = request.startedAt - endedStreak.since > RAMP_MS.longest / 2;
      // Speed up gradually, unless the streak was short and the server is known well enough to take it for chance.
      if (wasLongStreak || this.streaks.isWary) this.rampUp(tripMs);
    }
    if (!traffic.streak) this.stopSendingAlone(request, now);
    this.end(request);
  }

  /** Ends a request that says nothing about the server's limits, such as one that hit a network error. */
  lost(request: InFlightRequest): void {
    if (!this.traffic.streak) this.slowStart.isAlone = false;
    this.end(request);
  }

  /** Ends a refused request, pauses if that is called for, and passes the refusal on as evidence of a limit. */
  refused(request: InFlightRequest, reported: Refusal, now: number): void {
    const { traffic, streaks } = this;
    traffic.history.remove(request.start);
    this.end(request);
    if (reported.mayBeOutage && streaks.looksDown) {
      this.slowStart.isAlone = false;
      // Nothing has been served yet, but other requests have been sent. If those turn out to be served, this 503 was a
      // rate limit after all, so keep it as evidence.
      if (traffic.accepted === 0 && traffic.history.total > 0) this.refusals.add(request.start, true);
      if (traffic.streak) traffic.streak.lastAt = request.startedAt;
      return;
    }
    // For a used-up quota, wait until the time that `quotas` has worked out from many replies. That is more exact than
    // the reset in this one reply.
    const opensAt =
      reported.announced && !reported.isAsked ? this.quotas.shortage(request.tokens, 0, now)?.opensAt : undefined;
    const refusal =
      opensAt !== undefined && opensAt > now && reported.waitMs ? { ...reported, waitMs: opensAt - now } : reported;
    if (refusal.waitMs !== undefined) this.pause.pauseFor(refusal.waitMs, now);
    // A request that exceeds an inferred window on purpose is expected to be refused, so it does not begin a streak.
    if (request.isBeyondWindow) this.refusals.add(request.start);
    else streaks.noteRefusal(request, refusal, now);
    if (traffic.streak) this.slowStart.isAlone = true;
    if (refusal.announced || !this.options.adapt) return;
    this.options.margins.noteRefusal(request.permit, now);
    for (const charge of burstCharges(request.permit)) {
      this.burstLimits.add(charge.counter.limit);
      const perSecond = SECOND_MS * perMsOf(charge);
      if (perSecond < (this.controller.spread?.perSecond ?? Number.POSITIVE_INFINITY))
        this.controller.spread = { perSecond, periodMs: charge.counter.periodMs };
    }
    this.controller.givenPerSecond = SECOND_MS * this.statedAllowanceOf(request)[1];
    this.controller.noteRefusal(request, refusal.waitMs);
  }

  /**
   * Discards the refusals so far as evidence of a limit, because the server turned out to refuse only those jobs.
   * `isLimited` says that the server has a real limit too. The limits that are already confirmed are then kept.
   */
  discardRefusals(isLimited: boolean, now: number): void {
    if (this.traffic.streak) this.traffic.streak.isEvidenceOfLimit = false;
    this.controller.forget(() => isLimited, now);
  }

  /** Starts a slow-start ramp, for a server that has just come back from an outage. */
  restartGently(roundTripMs: number, now: number): void {
    this.slowStart.ramp(now, roundTripMs, RAMP_MS.afterOutage, 0);
  }

  /** Stops sending requests one at a time. At the very start of a run with no known limit, a short ramp follows. */
  private stopSendingAlone({ startedAt }: InFlightRequest, now: number): void {
    if (!this.slowStart.isAlone) return;
    this.slowStart.isAlone = false;
    if (!this.quotas.isEmpty || this.traffic.accepted > 1 || !this.options.hasNoGivenLimit || !this.options.adapt)
      return;
    const tripMs = now - startedAt;
    const forMs = tripMs * Math.min(MAX_FIRST_RAMP_TRIPS, FIRST_RAMP_TRIPS_PER_JOB * this.options.backlog());
    this.slowStart.ramp(now, tripMs, Math.min(RAMP_MS.longest, Math.max(RAMP_MS.shortest, forMs)), 1);
  }

  private rampUp(tripMs: number): void {
    this.slowStart.ramp(this.options.clock.now(), tripMs, Math.min(RAMP_MS.afterOutage, RAMP_TRIPS * tripMs), 1);
  }

  private end(request: InFlightRequest): void {
    request.start.endedAt = this.options.clock.now();
    this.traffic.end(request);
    for (const gate of this.gates) gate.onEnd?.(request);
  }
}
