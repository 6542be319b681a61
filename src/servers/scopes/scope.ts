import type { Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { Permit } from '../../scheduler/permit.js';
import type { Clock } from '../../support/clock.js';
import type { Evening } from '../evening.js';
import type { Gate, Head } from '../gates/gate.js';
import { LearntGate } from '../gates/learnt.js';
import { PaceGate } from '../gates/pace.js';
import { MOST_REFUSALS, PauseGate } from '../gates/pause.js';
import { QuotaGate } from '../gates/quota.js';
import { RampGate } from '../gates/ramp.js';
import { ScoutGate } from '../gates/scout.js';
import { History } from '../history.js';
import { LimitLearner } from '../learning/limit-learner.js';
import { rateOf } from '../learning/search.js';
import type { Margins } from '../margins.js';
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
  evening: Evening;
  backoffMs(refusals: number): number;
  /** How long refusals may last before it is given up on, once it has taken a job. */
  patienceMs(streak: Streak): number;
  /** How many starts it may remember, and how many jobs wait for the origin. */
  historyRoom(): number;
  backlog(): number;
  onPause(scope: Scope, waitMs: number): void;
}

/** After this many bare 503s in a row it is an outage, which is for the jobs' own retries. */
const MOST_DOUBTFUL_REFUSALS = 4;
/** Bare 503s that last are taken for a limit only if they come back this soon. */
const RECURRENCE_MS = 120_000;
const SHORTEST_RAMP_MS = 200;
const LONGEST_RAMP_MS = 1000;
/** A ramp takes this share of a round trip for each job that waits, so a short list hardly feels it. */
const RAMP_TRIPS_A_JOB = 1 / 32;
const MOST_RAMP_TRIPS = 8;
/** How much of a given window may go to finding out whether its next burst is welcome. */
const REOPENING_SHARE = 0.01;
const SHORTEST_PAUSE_MS = 20;
const SUCCESSES_A_PROBE = 100;

/** The requests that draw on one budget of a server. It tells its gates what became of each, and asks them about each start. */
export class Scope {
  /** Whose it is, and the server's name for it. Both are open until a reply has told. */
  party: string | undefined;
  resource = '';
  /** Where the jobs wait that are only assumed to be its own. */
  readonly unsureBarrier: string;
  readonly traffic: Traffic;
  readonly quotas: QuotaBook;
  readonly learner: LimitLearner;
  private unavailableAt = Number.NEGATIVE_INFINITY;
  /** The period of a given window that has filled, until the start that reopens it. */
  private filledMs: number | undefined;
  private readonly ramp: RampGate;
  /** The first that holds a start gives the reason. */
  private readonly gates: readonly Gate[];

  constructor(
    readonly barrier: string,
    readonly number: number,
    private readonly options: ScopeOptions,
  ) {
    const { name, adapt, shared, unknown, backoffMs } = options;
    this.unsureBarrier = `${barrier} unsure`;
    const traffic = new Traffic(new History(options.historyRoom));
    const book = new QuotaBook(traffic, options.serverClock);
    [this.traffic, this.quotas] = [traffic, book];
    this.learner = new LimitLearner(traffic.history, options.margins);
    this.ramp = new RampGate(name, traffic);
    const onPause = (waitMs: number): void => options.onPause(this, waitMs);
    const isPatient = (streak: Streak, now: number): boolean => now - streak.since < options.patienceMs(streak);
    const adapting = [
      new QuotaGate({ name, traffic, book, shared, onPause, resource: () => this.resource }),
      new LearntGate(name, traffic, this.learner),
      new PaceGate({ name, gapMs: () => this.gapMs }),
      this.ramp,
    ];
    this.gates = [
      new PauseGate({
        name,
        guessMs: (inRow) => Math.min(this.guessWaitMs(inRow), this.patienceLeftMs),
        shortestMs: backoffMs(1),
        isPatient,
        onPause,
      }),
      new ScoutGate({ name, startsAlone: unknown && adapt, onCleared: (now, scout) => this.beginRamp(now, scout) }),
      ...(adapt ? adapting : []),
    ];
  }

  /** Whether it knows something that a new one would have to learn again. */
  get remembers(): boolean {
    const now = this.options.clock.now();
    return this.gates.some((gate) => gate.remembers?.(now));
  }

  /** The gap that it keeps between starts, or 0. */
  get gapMs(): number {
    const { rule } = this.learner;
    return Math.max(this.quotas.gapMs, rule?.isEven ? 1 / rateOf(rule) : 0);
  }

  hold(tokens: Tokens, now: number): Wait | undefined {
    for (const gate of this.gates) {
      const wait = gate.hold(now, tokens);
      if (wait) return wait;
    }
    return undefined;
  }

  begin(permit: Permit, tokens: Tokens, now: number): Flight {
    const { adapt, evening, margins } = this.options;
    if (this.filledMs) this.ramp.begin(now, margins.shortestTripMs, REOPENING_SHARE * this.filledMs, 0);
    this.filledMs = adapt ? evening.firstFilledMs(permit) : undefined;
    const flight = this.traffic.start(permit, tokens, now);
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
    if (looksAccepted && !this.traffic.streak) for (const gate of this.gates) gate.onOpen?.(now);
  }

  /** The server took the request, whatever became of it. */
  accepted(flight: Flight, now: number): void {
    const { traffic, gates } = this;
    const isCurrent = traffic.isCurrent(flight);
    const ended = isCurrent ? traffic.streak : undefined;
    if (ended?.isUnavailable && ended.certain + ended.doubtful > 1) {
      ended.teaches &&= ended.since - this.unavailableAt < RECURRENCE_MS && ended.doubtful < MOST_DOUBTFUL_REFUSALS;
      this.unavailableAt = now;
    }
    traffic.accepted += 1;
    if (isCurrent) traffic.streak = undefined;
    for (const gate of gates) gate.onAccepted?.(flight, now, ended);
    if (isCurrent) for (const gate of gates) gate.onOpen?.(now);
    this.end(flight);
  }

  /** The attempt ended with no word on the budget. */
  lost(flight: Flight): void {
    if (!this.traffic.streak) for (const gate of this.gates) gate.onTrouble?.();
    this.end(flight);
  }

  refused(flight: Flight, given: Refusal, now: number): void {
    this.traffic.history.remove(flight.start);
    if (given.doubtful && this.looksDown) {
      for (const gate of this.gates) gate.onTrouble?.();
    } else {
      // The book knows better than one reply what its reset means.
      const opensAt =
        given.announced && !given.isAsked ? this.quotas.shortage(flight.tokens, 0, now)?.opensAt : undefined;
      const refusal =
        opensAt !== undefined && opensAt > now && given.waitMs ? { ...given, waitMs: opensAt - now } : given;
      const streak = this.traffic.isCurrent(flight) ? this.lengthenStreak(flight, refusal) : undefined;
      // The pause asks the learner when to try again, so it is told last.
      for (const gate of this.gates.toReversed()) gate.onRefused?.(refusal, now, streak, flight);
    }
    this.end(flight);
  }

  /** The refusals so far were about their jobs. `isLimited` says that others were about a limit. */
  excuse(isLimited: boolean, now: number): void {
    if (this.traffic.streak) this.traffic.streak.teaches = false;
    if (!isLimited) this.learner.forget(now);
  }

  /** Whether a bare 503 is better explained by an outage than by a limit. */
  private get looksDown(): boolean {
    const { accepted, streak } = this.traffic;
    return !this.options.adapt || accepted === 0 || (streak?.doubtful ?? 0) >= MOST_DOUBTFUL_REFUSALS;
  }

  /** The last probe goes as the patience ends. */
  private get patienceLeftMs(): number {
    const { streak } = this.traffic;
    const leftMs = streak ? streak.since + this.options.patienceMs(streak) - this.options.clock.now() : 0;
    return leftMs > 0 && (streak?.certain ?? 0) >= MOST_REFUSALS - 1 ? leftMs : Number.POSITIVE_INFINITY;
  }

  /** The wait after the nth refusal in a row, where the server named none. */
  private guessWaitMs(inRow: number): number {
    const { backoffMs, clock } = this.options;
    const { streak, accepted } = this.traffic;
    const { rule } = this.learner;
    const plainMs = backoffMs(inRow);
    if (!streak || accepted === 0 || (streak.isUnavailable && (!rule || inRow > 2))) return plainMs;
    const now = clock.now();
    const tryAt = streak.teaches || rule ? this.learner.nextTryAt(streak, inRow) : undefined;
    if (tryAt === undefined || !Number.isFinite(tryAt))
      return inRow < MOST_REFUSALS ? plainMs : Math.max(plainMs, (now - streak.since) / 2);
    const leastMs =
      rule || inRow > 1
        ? SHORTEST_PAUSE_MS * 2 ** Math.min(inRow - 1, 10)
        : plainMs - this.options.margins.shortestTripMs;
    // A short --retry-delay asks for short pauses, and after many successes a few more refusals are no harm.
    const stretch = accepted > SUCCESSES_A_PROBE * inRow ? 1 : 8;
    const mostMs = inRow < MOST_REFUSALS && !rule ? stretch * plainMs : Number.POSITIVE_INFINITY;
    return Math.min(mostMs, Math.max(leastMs, tryAt + 1 - now));
  }

  private beginRamp(now: number, scout: Flight | undefined): void {
    if (!this.quotas.isEmpty || this.traffic.pauses > 0) return;
    const tripMs = now - (scout?.start.sentAt ?? 0);
    const forMs = Math.min(
      LONGEST_RAMP_MS,
      Math.max(SHORTEST_RAMP_MS, tripMs * Math.min(MOST_RAMP_TRIPS, RAMP_TRIPS_A_JOB * this.options.backlog())),
    );
    this.ramp.begin(now, tripMs, forMs, 1);
  }

  private lengthenStreak({ startedAt, permit }: Flight, { announced, doubtful, isUnavailable }: Refusal): Streak {
    const { traffic } = this;
    const { adapt, margins, evening } = this.options;
    traffic.streak ??= {
      certain: 0,
      doubtful: 0,
      since: startedAt,
      lastAt: startedAt,
      teaches: adapt && !announced && !margins.widenFor(permit) && !evening.beginFor(permit),
    };
    traffic.streak[doubtful ? 'doubtful' : 'certain'] += 1;
    traffic.streak.lastAt = startedAt;
    traffic.streak.isUnavailable = isUnavailable;
    traffic.pauses += 1;
    return traffic.streak;
  }

  private end(flight: Flight): void {
    this.traffic.end(flight);
    for (const gate of this.gates) gate.onEnd?.(flight);
  }
}
