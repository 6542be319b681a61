import type { Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { Charge } from '../../limiter/counter.js';
import { isServers } from '../../limiter/server-counters.js';
import type { Permit } from '../../scheduler/permit.js';
import type { Clock } from '../../support/clock.js';
import { CapsGate } from '../gates/caps.js';
import type { Gate, Head } from '../gates/gate.js';
import { PauseGate } from '../gates/pause.js';
import { QuotaGate } from '../gates/quota.js';
import { SlowStartGate } from '../gates/slow-start.js';
import { SpacingGate } from '../gates/spacing.js';
import { StreakGate } from '../gates/streak.js';
import { History } from '../history.js';
import type { Margins } from '../margins.js';
import { burstCharges, filledWindowMs } from '../pace/bursts.js';
import { perSecondOf, SECOND_MS } from '../pace/caps.js';
import { Controller } from '../pace/controller.js';
import { Refusals } from '../pace/log.js';
import { QuotaBook } from '../quotas/quota-book.js';
import type { ServerClock } from '../quotas/reset.js';
import { type Flight, type Refusal, type Streak, Traffic } from '../traffic.js';

/** What the scopes of one origin have in common. */
export interface ScopeOptions {
  name: string;
  clock: Clock;
  adapt: boolean;
  shared: boolean;
  /** Whether the user gave no limit for it. */
  unknown: boolean;
  margins: Margins;
  serverClock: ServerClock;
  /** How many of the origin's requests may run at once. */
  slots(): number;
  backoffMs(refusals: number): number;
  /** How long refusals may last before it is given up on, once it has taken a job. */
  patienceMs(streak: Streak): number;
  /** How many starts it may remember, and how many jobs wait for the origin. */
  historyRoom(): number;
  backlog(): number;
  onPause(scope: Scope, waitMs: number): void;
  /** Something that `--verbose` shows. */
  onDetail(message: string): void;
}

/** How long the number in flight takes to grow: at the start, after a block, and after an outage. */
const RAMP_MS = { shortest: 200, longest: 1000, afterOutage: 1500 };
/** The first ramp takes this share of a round trip for each job that waits, so a short list hardly feels it. */
const RAMP_TRIPS_A_JOB = 1 / 32;
const MOST_RAMP_TRIPS = 8;
/** The ramp after a block lasts this many round trips. */
const RAMP_TRIPS = 3.5;
/** How much of a given window may go to finding out whether its next burst is welcome. */
const REOPENING_SHARE = 0.01;

function perMsOf({ counter, cost }: Charge): number {
  return counter.count / cost / counter.periodMs;
}

/** The requests that draw on one budget of a server. It tells its gates what became of each, and asks them about each start. */
export class Scope {
  /** Whose it is, and the server's name for it. Both are open until a reply has told. */
  party: string | undefined;
  resource = '';
  /** Where the jobs wait that are only assumed to be its own. */
  readonly unsureBarrier: string;
  readonly traffic: Traffic;
  readonly quotas: QuotaBook;
  readonly controller: Controller;
  readonly refusals = new Refusals();
  /** The user's limits whose bursts were refused, as they were written. */
  readonly burstLimits = new Set<string>();
  /** The period of the first given window that has filled, and 0 once it has opened again. */
  private filledMs: number | undefined;
  private readonly pause: PauseGate;
  private readonly streaks: StreakGate;
  private readonly capsGate: CapsGate;
  private readonly slowStart: SlowStartGate;
  /** The first that holds a start gives the reason. */
  private readonly gates: readonly Gate[];

  constructor(
    readonly barrier: string,
    readonly number: number,
    private readonly options: ScopeOptions,
  ) {
    const { name, adapt, shared, unknown } = options;
    this.unsureBarrier = `${barrier} unsure`;
    const traffic = new Traffic(new History(options.historyRoom));
    const book = new QuotaBook(traffic, options.serverClock);
    [this.traffic, this.quotas] = [traffic, book];
    const { refusals } = this;
    const onPause = (waitMs: number): void => options.onPause(this, waitMs);
    this.controller = new Controller({
      ...options,
      traffic,
      refusals,
      onOpen: () => this.rampUp(options.margins.shortestTripMs),
    });
    this.pause = new PauseGate(name, onPause);
    const { controller } = this;
    this.streaks = new StreakGate({
      ...options,
      traffic,
      refusals,
      controller,
      onPause,
      isUnknown: () => unknown && book.isEmpty,
    });
    this.capsGate = new CapsGate(name, traffic, controller);
    this.slowStart = new SlowStartGate(name, traffic, unknown && adapt);
    const adapting = [
      new QuotaGate({ name, traffic, book, shared, onPause, resource: () => this.resource }),
      new SpacingGate(name, () => book.gapMs),
      this.capsGate,
    ];
    this.gates = [this.streaks, this.pause, this.slowStart, ...(adapt ? adapting : [])];
  }

  /** Whether it knows something that a new one would have to learn again. */
  get remembers(): boolean {
    const now = this.options.clock.now();
    return this.gates.some((gate) => gate.remembers?.(now));
  }

  /** The gap that it keeps between starts, or 0. */
  get gapMs(): number {
    return Math.max(this.quotas.gapMs, this.controller.gapMs);
  }

  /** Whether the limits of `burstLimits` are kept as an even pace. */
  get isSpread(): boolean {
    return this.controller.caps.some(({ kind }) => kind === 'spread');
  }

  /** Whether its latest refusals are few enough to be strays. */
  get isCalm(): boolean {
    return this.options.adapt && this.traffic.accepted > 0 && !this.traffic.streak;
  }

  /** The limit that allows such a request the lowest average rate, and that rate in starts a millisecond. */
  allowanceOf(flight: Flight): [key: string, perMs: number] {
    const learnt = this.controller.rules.map((rule) => perSecondOf(rule) / SECOND_MS);
    const [key, perMs] = this.givenOf(flight);
    return perMs <= Math.min(...learnt) ? [key, perMs] : [this.barrier, Math.min(...learnt)];
  }

  /** The same, of the limits that are given or announced. */
  private givenOf({ permit, tokens }: Flight): [key: string, perMs: number] {
    return permit.charges
      .filter(({ counter, cost }) => cost > 0 && !isServers(counter))
      .map((charge): [string, number] => [charge.counter.id, perMsOf(charge)])
      .reduce((a, b) => (b[1] < a[1] ? b : a), [this.barrier, this.quotas.perMs(tokens)]);
  }

  hold(tokens: Tokens, now: number): Wait | undefined {
    for (const gate of this.gates) {
      const wait = gate.hold(now, tokens);
      if (wait) return wait;
    }
    return undefined;
  }

  begin(permit: Permit, tokens: Tokens, now: number): Flight {
    const { controller, filledMs } = this;
    if (filledMs && controller.limits.length === 0)
      this.slowStart.ramp(now, this.options.margins.shortestTripMs, REOPENING_SHARE * filledMs, 0);
    if (this.options.adapt) this.filledMs = filledMs === undefined ? filledWindowMs(permit) : 0;
    const isBeyondWindow = this.capsGate.isBeyondWindow(now);
    const flight = this.traffic.start(permit, tokens, now);
    flight.isBeyondWindow = isBeyondWindow;
    for (const gate of this.gates) gate.onStart?.(flight);
    return flight;
  }

  /** The start turned out to be another scope's. */
  handOver(flight: Flight, to: Scope): void {
    this.traffic.history.remove(flight.start);
    this.end(flight);
    to.traffic.take(flight);
  }

  /** The head of a response came. `looksAccepted` lets the others go without waiting for a long body. */
  answered(flight: Flight, head: Head, looksAccepted: boolean, now: number): void {
    this.traffic.land(flight);
    for (const gate of this.gates) gate.onHead?.(flight, head, now);
    if (looksAccepted && !this.traffic.streak) this.open(flight, now);
  }

  /** The server took the request, whatever became of it. */
  accepted(flight: Flight, now: number): void {
    const { traffic, options } = this;
    traffic.accepted += 1;
    const ended = this.streaks.noteAccepted(flight);
    if (options.adapt) this.controller.noteAccepted(flight, ended?.teaches === true);
    if (options.adapt && ended?.teaches && this.controller.gapMs === 0) {
      const tripMs = now - flight.startedAt;
      const isBlock = flight.startedAt - ended.since > RAMP_MS.longest / 2;
      if (isBlock || this.streaks.isWary) this.rampUp(tripMs);
    }
    if (!traffic.streak) this.open(flight, now);
    this.end(flight);
  }

  /** The attempt ended with no word on the budget. */
  lost(flight: Flight): void {
    if (!this.traffic.streak) this.slowStart.isAlone = false;
    this.end(flight);
  }

  refused(flight: Flight, given: Refusal, now: number): void {
    const { traffic, streaks } = this;
    traffic.history.remove(flight.start);
    this.end(flight);
    if (given.doubtful && streaks.looksDown) {
      this.slowStart.isAlone = false;
      // It may yet turn out that the rest of a first burst was served.
      if (traffic.accepted === 0 && traffic.history.total > 0) this.refusals.add(flight.start, true);
      if (traffic.streak) traffic.streak.lastAt = flight.startedAt;
      return;
    }
    // The book knows better than one reply what its reset means.
    const opensAt =
      given.announced && !given.isAsked ? this.quotas.shortage(flight.tokens, 0, now)?.opensAt : undefined;
    const refusal =
      opensAt !== undefined && opensAt > now && given.waitMs ? { ...given, waitMs: opensAt - now } : given;
    if (refusal.waitMs !== undefined) this.pause.pauseFor(refusal.waitMs, now);
    // That a probe is refused is no news of a block.
    if (flight.isBeyondWindow) this.refusals.add(flight.start);
    else streaks.noteRefusal(flight, refusal, now);
    if (traffic.streak) this.slowStart.isAlone = true;
    if (refusal.announced || !this.options.adapt) return;
    this.options.margins.noteRefusal(flight.permit, now);
    for (const charge of burstCharges(flight.permit)) {
      this.burstLimits.add(charge.counter.limit);
      const perSecond = SECOND_MS * perMsOf(charge);
      if (perSecond < (this.controller.spread?.perSecond ?? Number.POSITIVE_INFINITY))
        this.controller.spread = { perSecond, periodMs: charge.counter.periodMs };
    }
    this.controller.givenPerSecond = SECOND_MS * this.givenOf(flight)[1];
    this.controller.noteRefusal(flight, refusal.waitMs);
  }

  /** The refusals so far were about their jobs. `isLimited` says that others were about a limit. */
  excuse(isLimited: boolean, now: number): void {
    if (this.traffic.streak) this.traffic.streak.teaches = false;
    this.controller.forget(() => isLimited, now);
  }

  /** A server that has just come back from an outage gets few requests at first. */
  restartGently(roundTripMs: number, now: number): void {
    this.slowStart.ramp(now, roundTripMs, RAMP_MS.afterOutage, 0);
  }

  /** Requests no longer go one at a time. At the very start, their number then grows for a moment. */
  private open({ startedAt }: Flight, now: number): void {
    if (!this.slowStart.isAlone) return;
    this.slowStart.isAlone = false;
    if (!this.quotas.isEmpty || this.traffic.accepted > 1 || !this.options.unknown || !this.options.adapt) return;
    const tripMs = now - startedAt;
    const forMs = tripMs * Math.min(MOST_RAMP_TRIPS, RAMP_TRIPS_A_JOB * this.options.backlog());
    this.slowStart.ramp(now, tripMs, Math.min(RAMP_MS.longest, Math.max(RAMP_MS.shortest, forMs)), 1);
  }

  private rampUp(tripMs: number): void {
    this.slowStart.ramp(this.options.clock.now(), tripMs, Math.min(RAMP_MS.afterOutage, RAMP_TRIPS * tripMs), 1);
  }

  private end(flight: Flight): void {
    flight.start.endedAt = this.options.clock.now();
    this.traffic.end(flight);
    for (const gate of this.gates) gate.onEnd?.(flight);
  }
}
