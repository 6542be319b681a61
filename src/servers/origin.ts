import type { Signals } from '../job/signals.js';
import type { Wait } from '../job/wait.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from '../scheduler/permit.js';
import type { Gate } from '../scheduler/waiter.js';
import type { Clock } from '../support/clock.js';
import { formatDuration, formatRate } from '../support/text.js';
import { Margins } from './margins.js';
import { PaceLearner } from './pace-learner.js';
import { QuotaBook, RESET_PADDING_MS } from './quota-book.js';
import { exhaustedForMs } from './signals/read-signals.js';

export interface OriginOptions {
  clock: Clock;
  /** False under `--no-adapt`, which leaves only the pause after a refusal. */
  adapt: boolean;
  fixedMargin: boolean;
  /** Whether other processes draw on the same budget. */
  shared: boolean;
  /** The wait after the nth refusal in a row, where the server named none. */
  backoffMs(refusals: number): number;
  /** What `hold` says may have changed. */
  onChange(origin: Origin): void;
  /** A wait that other processes should keep too. */
  onPause(origin: Origin, waitMs: number): void;
}

/** One attempt, from its permit to its verdict. */
export interface Flight {
  readonly permit: Permit;
  readonly startedAt: number;
  readonly tokens: number;
  /** How many pauses came before it. The refusals of all that were in flight together count as one. */
  readonly pauses: number;
  inFlight: boolean;
}

export interface Refusal {
  /** What the server asked for, if it did. */
  waitMs?: number;
  /** Its headers said that the quota is used up, so there is no pace to guess. */
  announced: boolean;
  /** A bare 503, which may as well be an outage. */
  doubtful: boolean;
}

const MOST_REFUSALS = 8;
/** After this many bare 503s in a row it is an outage, which is for the jobs' own retries. */
const MOST_DOUBTFUL_REFUSALS = 4;
/** A request that goes alone and hangs must not hold up the others for long. */
const LONGEST_ALONE_MS = 5000;
/** Concurrency grows with each round trip for this long, so that a low limit refuses few at once. */
const RAMP_MS = 200;
/** About what it grows to in that time. */
const RAMP_TOP = 16;
const SLOWEST_RAMP = 1 / 8;
/** On a shared budget, this many processes may each have as much in flight as we do. */
const PEERS = 4;
const GIVEN_UP_MS = 60_000;
const PACE_GRACE_MS = 10;

/** All that is known of one server's budget, or of the commands'. It can hold a start back, and never lets one through. */
export class Origin implements Gate {
  /** The jobs that refer to it. */
  users = 0;
  readonly quotas = new QuotaBook();
  readonly learner = new PaceLearner();
  private readonly margins: Margins;
  private readonly inFlight = { requests: 0, tokens: 0 };
  private lastStartAt = Number.NEGATIVE_INFINITY;
  private nextPacedAt = 0;
  private acceptedCount = 0;
  private ramp = { until: Number.NEGATIVE_INFINITY, growth: 0 };
  /** Whether starts go one at a time, and the one that is out. */
  private alone: boolean;
  private scout: Flight | undefined;
  private pause: Wait | undefined;
  private pauses = 0;
  /** The refusals in a row. */
  private streak: { count: number; doubtful: number; since: number; lastAt: number; teaches: boolean } | undefined;

  /** `unknown` says that it is a server for which the user gave no limit. */
  constructor(
    readonly id: string,
    readonly name: string,
    private readonly unknown: boolean,
    private readonly options: OriginOptions,
  ) {
    this.margins = new Margins(!options.fixedMargin, !options.fixedMargin && !options.shared);
    this.alone = unknown && options.adapt;
  }

  get isPaused(): boolean {
    return (this.pause?.until ?? 0) > this.options.clock.now();
  }

  /** The gap that it keeps between starts, or 0. */
  get gapMs(): number {
    return Math.max(this.quotas.gapMs, this.learner.pace ? 1 / this.learner.pace : 0);
  }

  marginMs(charge: Charge): number {
    return this.margins.marginMs(charge);
  }

  hold(tokens: number): Wait | undefined {
    const now = this.options.clock.now();
    if (this.pause && this.pause.until > now) return this.pause;
    if (this.scout && now < this.scout.startedAt + LONGEST_ALONE_MS)
      return this.awaitReply(this.scout.startedAt + LONGEST_ALONE_MS);

    const { inFlight, options } = this;
    const shortage = this.quotas.shortage(
      tokens,
      options.shared ? { requests: PEERS * inFlight.requests, tokens: PEERS * inFlight.tokens } : inFlight,
    );
    if (shortage && now < shortage.resetAt) {
      return shortage.certain
        ? { cause: 'server', until: shortage.resetAt, reason: `${this.name}'s quota is used up` }
        : this.awaitReply(shortage.resetAt);
    }
    // A reset promises no full refill, so one request finds out what there is.
    const scoutsAfterReset = shortage && this.inFlight.requests > 0 && this.lastStartAt >= shortage.resetAt;
    if (scoutsAfterReset && now < this.lastStartAt + LONGEST_ALONE_MS)
      return this.awaitReply(this.lastStartAt + LONGEST_ALONE_MS);

    if (now < this.nextPacedAt)
      return {
        cause: 'pace',
        until: this.nextPacedAt,
        reason: `${this.name} allows about ${formatRate(1000 / this.gapMs)}`,
      };
    const { until, growth } = this.ramp;
    return now < until && this.inFlight.requests > growth * this.acceptedCount ? this.awaitReply(until) : undefined;
  }

  begin(permit: Permit, tokens: number): Flight {
    const now = this.options.clock.now();
    const flight: Flight = { permit, startedAt: now, tokens, pauses: this.pauses, inFlight: true };
    this.inFlight.requests += 1;
    this.inFlight.tokens += tokens;
    this.lastStartAt = now;
    if (this.alone) this.scout = flight;
    const { gapMs } = this;
    if (gapMs > 0)
      this.nextPacedAt =
        (now - this.nextPacedAt < Math.min(PACE_GRACE_MS, Math.max(2, gapMs / 20)) ? this.nextPacedAt : now) + gapMs;
    return flight;
  }

  /** The head of a response came. `looksAccepted` lets the others go without waiting for a long body. */
  answered(flight: Flight, signals: Signals, looksAccepted: boolean): void {
    const { adapt, clock, onPause } = this.options;
    const now = clock.now();
    this.land(flight);
    if (adapt && (signals.quotas.length > 0 || !this.quotas.isEmpty)) {
      this.quotas.record(signals.quotas, flight.startedAt, flight.tokens, now);
      if (this.nextPacedAt === 0 && this.gapMs > 0) this.nextPacedAt = this.lastStartAt + this.gapMs;
      const exhaustedMs = exhaustedForMs(signals.quotas);
      if (exhaustedMs) onPause(this, exhaustedMs + RESET_PADDING_MS);
    }
    if (looksAccepted && !this.streak) this.openUp();
    const { permit } = flight;
    permit.seen(adapt && permit.charges.length > 0 ? this.margins.seenBy(permit, now) : now);
    if (looksAccepted) this.options.onChange(this);
  }

  /** The server took the request, whatever became of it. */
  accepted(flight: Flight): void {
    const now = this.options.clock.now();
    this.acceptedCount += 1;
    if (flight.pauses === this.pauses) {
      if (this.streak?.teaches) this.learner.recovered(this.streak.since, this.streak.lastAt, flight.startedAt);
      else if (this.streak) this.learner.restart(flight.startedAt);
      if (this.streak && this.gapMs > 0) this.nextPacedAt = flight.startedAt + this.gapMs;
      this.streak = undefined;
      this.openUp();
    }
    if (this.options.adapt && this.streak) this.learner.acceptedLate(flight.startedAt);
    else if (this.options.adapt) this.learner.accepted(flight.startedAt, now);
    this.end(flight);
  }

  /** The attempt ended with no word from the server. */
  lost(flight: Flight): void {
    if (!this.streak) this.alone = false;
    this.end(flight);
  }

  refused(flight: Flight, { waitMs: askedMs, announced, doubtful }: Refusal): void {
    const { adapt, clock } = this.options;
    const isOutage =
      doubtful && (!adapt || this.acceptedCount === 0 || (this.streak?.doubtful ?? 0) >= MOST_DOUBTFUL_REFUSALS);
    if (isOutage) {
      this.alone = false;
    } else if (flight.pauses === this.pauses) {
      const byJitter = adapt && !this.streak && !announced && this.margins.widenFor(flight.permit);
      this.streak ??= {
        count: 0,
        doubtful: 0,
        since: flight.startedAt,
        lastAt: 0,
        teaches: adapt && !announced && !byJitter,
      };
      this.streak[doubtful ? 'doubtful' : 'count'] += 1;
      this.streak.lastAt = flight.startedAt;
      this.pauses += 1;
      this.alone = true;
      this.scout = undefined;
      const inRow = this.streak.count + this.streak.doubtful;
      // A server that asks for no wait, again and again, must not be hammered.
      const waitMs =
        askedMs === undefined
          ? this.guessWaitMs(inRow)
          : inRow > 1 && askedMs === 0
            ? this.options.backoffMs(1)
            : askedMs;
      this.pauseFor(waitMs, askedMs !== undefined);
      if (this.streak.count >= MOST_REFUSALS) {
        const reason = `${this.name} refused ${this.streak.count} times in a row`;
        this.pause = { cause: 'refused', until: clock.now() + Math.max(waitMs, GIVEN_UP_MS), reason };
      }
    } else if (askedMs !== undefined) {
      this.pauseFor(askedMs, true);
    }
    this.end(flight);
  }

  /** Once the window is roughly known, a refusal means a little too fast, and a short wait mends it. */
  private guessWaitMs(inRow: number): number {
    const { backoffMs } = this.options;
    if (this.learner.pace === undefined) return backoffMs(inRow);
    const shortMs = Math.max(this.gapMs, this.learner.windowMs / 5) * Math.min(inRow, 3);
    return Math.min(Math.max(shortMs, inRow > 2 ? backoffMs(inRow - 1) : 0), backoffMs(MOST_REFUSALS));
  }

  private pauseFor(waitMs: number, asked: boolean): void {
    const until = this.options.clock.now() + waitMs;
    if (this.pause && (this.pause.until >= until || (this.pause.cause === 'refused' && this.isPaused))) return;
    const reason = asked
      ? `${this.name} asked for ${formatDuration(waitMs)}`
      : `${this.name} refused: pausing for ${formatDuration(waitMs)}`;
    this.pause = { cause: 'server', until, reason };
    if (waitMs > 0) this.options.onPause(this, waitMs);
  }

  private openUp(): void {
    if (this.alone && this.unknown && this.pauses === 0 && this.quotas.isEmpty) {
      const now = this.options.clock.now();
      const growth = Math.min(RAMP_TOP, RAMP_TOP ** ((now - (this.scout?.permit.sentAt ?? 0)) / RAMP_MS) - 1);
      this.ramp = { until: now + RAMP_MS, growth: Math.max(SLOWEST_RAMP, growth) };
    }
    this.alone = false;
    this.scout = undefined;
  }

  private awaitReply(until: number): Wait {
    return { cause: 'reply', until, reason: `waiting to hear from ${this.name}` };
  }

  private land(flight: Flight): void {
    if (!flight.inFlight) return;
    flight.inFlight = false;
    this.inFlight.requests -= 1;
    this.inFlight.tokens -= flight.tokens;
  }

  private end(flight: Flight): void {
    this.land(flight);
    if (this.scout === flight) this.scout = undefined;
    this.options.onChange(this);
  }
}
