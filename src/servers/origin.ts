import type { Signals } from '../job/signals.js';
import type { Wait } from '../job/wait.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from '../scheduler/permit.js';
import type { Keeper } from '../scheduler/waiter.js';
import type { Clock } from '../support/clock.js';
import type { Gate } from './gates/gate.js';
import { LeadGate } from './gates/lead.js';
import { PaceGate } from './gates/pace.js';
import { PauseGate } from './gates/pause.js';
import { QuotaGate } from './gates/quota.js';
import { RampGate } from './gates/ramp.js';
import { RestartGate } from './gates/restart.js';
import { ScoutGate } from './gates/scout.js';
import { ShareGate, type Slots } from './gates/share.js';
import { Health } from './health/health.js';
import { USUAL_LONGEST_OUTAGE_MS } from './health/outage-watch.js';
import { Margins } from './margins.js';
import { PaceLearner } from './pace-learner.js';
import { QuotaBook } from './quota-book.js';
import type { Flight, Refusal, Streak } from './traffic.js';
import { Traffic } from './traffic.js';

/** All commands, and all of the library's calls, count as one origin. */
export const COMMANDS_ORIGIN = 'commands';

export interface OriginOptions {
  clock: Clock;
  /** False under `--no-adapt`, which leaves only the pause after a refusal. */
  adapt: boolean;
  fixedMargin: boolean;
  /** Whether other processes draw on the same budget. */
  shared: boolean;
  /** The wait after the nth refusal in a row, where the server named none. */
  backoffMs(refusals: number): number;
  slots: Slots;
  /** As for `OutageWatch`. */
  maxOutageMs: number | undefined;
  maxWaitMs: number | undefined;
  trustsServer: boolean;
  onNotice(message: string): void;
  onAsking(isAsking: boolean): void;
  /** What holds the jobs behind this barrier may have changed. An origin's own barrier has its id. */
  onChange(barrier: string): void;
  /** A wait that other processes should keep too. */
  onPause(origin: Origin, waitMs: number): void;
}

/** After this many bare 503s in a row it is an outage, which is for the jobs' own retries. */
const MOST_DOUBTFUL_REFUSALS = 4;

/** Bare 503s that last are taken for a limit only if they come back this soon. */
const RECURRENCE_MS = 120_000;

/** One server, or all the commands. It tells its gates what became of each attempt, and asks them about each start. */
export class Origin implements Keeper {
  /** The jobs that refer to it. */
  users = 0;
  readonly quotas = new QuotaBook();
  readonly learner = new PaceLearner();
  readonly health: Health;
  readonly lead: LeadGate;
  private unavailableAt = Number.NEGATIVE_INFINITY;
  private readonly traffic = new Traffic();
  private readonly margins: Margins;
  private readonly pace: PaceGate;
  /** The first that holds a start gives the reason. */
  private readonly gates: readonly Gate[];

  /** `unknown` says that it is a server for which the user gave no limit. */
  constructor(
    readonly id: string,
    readonly name: string,
    unknown: boolean,
    private readonly options: OriginOptions,
  ) {
    const { adapt, fixedMargin, shared, backoffMs, clock, slots, maxOutageMs = USUAL_LONGEST_OUTAGE_MS } = options;
    const { traffic, quotas: book, learner } = this;
    const onPause = (waitMs: number): void => options.onPause(this, waitMs);
    const guessMs = (inRow: number): number => this.pace.guessWaitMs(inRow, backoffMs);
    const ramp = new RampGate(name, traffic);
    const onCleared = (now: number, scout: Flight | undefined): void => {
      if (traffic.pauses === 0 && book.isEmpty) ramp.begin(now, now - (scout?.permit.sentAt ?? 0));
    };
    this.margins = new Margins(!fixedMargin, !fixedMargin && !shared);
    this.pace = new PaceGate({ name, traffic, learner, statedGapMs: (): number => book.gapMs });
    const restart = new RestartGate(name, traffic);
    this.lead = new LeadGate(name);
    this.health = new Health({
      ...options,
      id,
      name,
      expectsMore: slots.options.expectsMore,
      onBack: (): void => restart.begin(clock.now()),
      onJobsRefused: (isLimited: boolean): void => {
        if (traffic.streak) traffic.streak.teaches = false;
        if (!isLimited) this.pace.forget(clock.now());
      },
    });
    const isPatient = ({ isUnavailable, since }: Streak, now: number): boolean =>
      isUnavailable === true && this.health.hasAnswered && now - since < maxOutageMs;
    const hasWaiting = (): boolean => this.health.waiting.size > 0;
    this.gates = [
      new PauseGate({ name, guessMs, shortestMs: backoffMs(1), isPatient, onPause }),
      new ScoutGate({ name, startsAlone: unknown && adapt, onCleared }),
      ...(adapt ? [new QuotaGate({ name, traffic, book, shared, onPause }), this.pace, ramp] : []),
      restart,
      this.lead,
      new ShareGate({
        name,
        slots,
        isServer: id !== COMMANDS_ORIGIN,
        hasWaiting,
        onChange: () => options.onChange(id),
      }),
    ];
  }

  /** Whether it knows something that a new one would have to learn again. */
  get remembers(): boolean {
    const now = this.options.clock.now();
    return this.health.isHopeless || this.gates.some((gate) => gate.remembers?.(now));
  }

  /** The gap that it keeps between starts, or 0. */
  get gapMs(): number {
    return this.pace.gapMs;
  }

  marginMs(charge: Charge): number {
    return this.margins.marginMs(charge);
  }

  hold(tokens: number): Wait | undefined {
    const now = this.options.clock.now();
    for (const gate of this.gates) {
      const wait = gate.hold(now, tokens);
      if (wait) return wait;
    }
    return undefined;
  }

  begin(permit: Permit, tokens: number): Flight {
    const flight = this.traffic.start(permit, tokens, this.options.clock.now());
    for (const gate of this.gates) gate.onStart?.(flight);
    return flight;
  }

  /** The head of a response came. `looksAccepted` lets the others go without waiting for a long body. */
  answered(flight: Flight, signals: Signals, looksAccepted: boolean): void {
    const { adapt, clock, onChange } = this.options;
    const now = clock.now();
    this.traffic.land(flight);
    for (const gate of this.gates) gate.onHead?.(flight, signals, now);
    if (looksAccepted && !this.traffic.streak) for (const gate of this.gates) gate.onOpen?.(now);
    const { permit } = flight;
    permit.seen(adapt && permit.charges.length > 0 ? this.margins.seenBy(permit, now) : now);
    if (looksAccepted) onChange(this.id);
  }

  /** The server took the request, whatever became of it. */
  accepted(flight: Flight): void {
    const { traffic, gates } = this;
    const now = this.options.clock.now();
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

  refused(flight: Flight, refusal: Refusal): void {
    if (refusal.doubtful && this.looksDown) {
      for (const gate of this.gates) gate.onTrouble?.();
    } else {
      const streak = this.traffic.isCurrent(flight) ? this.lengthenStreak(flight, refusal) : undefined;
      const now = this.options.clock.now();
      for (const gate of this.gates) gate.onRefused?.(refusal, now, streak);
    }
    this.end(flight);
  }

  /** Whether a bare 503 is better explained by an outage than by a limit. */
  private get looksDown(): boolean {
    const { accepted, streak } = this.traffic;
    return !this.options.adapt || accepted === 0 || (streak?.doubtful ?? 0) >= MOST_DOUBTFUL_REFUSALS;
  }

  private lengthenStreak({ startedAt, permit }: Flight, { announced, doubtful, isUnavailable }: Refusal): Streak {
    const { traffic } = this;
    traffic.streak ??= {
      certain: 0,
      doubtful: 0,
      since: startedAt,
      lastAt: startedAt,
      teaches: this.options.adapt && !announced && !this.margins.widenFor(permit),
    };
    traffic.streak[doubtful ? 'doubtful' : 'certain'] += 1;
    traffic.streak.lastAt = startedAt;
    traffic.streak.isUnavailable = isUnavailable;
    traffic.pauses += 1;
    return traffic.streak;
  }

  private end(flight: Flight): void {
    this.traffic.land(flight);
    for (const gate of this.gates) gate.onEnd?.(flight);
    this.options.onChange(this.id);
  }
}
