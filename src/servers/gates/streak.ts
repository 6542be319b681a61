import type { Wait } from '../../job/wait.js';
import { formatDuration } from '../../support/text.js';
import { SECOND_MS } from '../pace/caps.js';
import type { PaceController } from '../pace/controller.js';
import type { Refusals } from '../pace/log.js';
import type { InFlightRequest, Refusal, RefusalStreak, Traffic } from '../traffic.js';
import { awaitReply, type Gate, MAX_ALONE_MS } from './gate.js';

export interface StreakOptions {
  name: string;
  traffic: Traffic;
  refusals: Refusals;
  adapt: boolean;
  controller: PaceController;
  /** Whether no limit has been given or announced. */
  isUnknown(): boolean;
  /** How many requests may run at once. */
  slots(): number;
  /** The retry delay after the nth failure in a row. */
  backoffMs(count: number): number;
  /** How long refusals may last before the server is given up on. */
  patienceMs(streak: RefusalStreak): number;
  onPause(waitMs: number): void;
}

/** The server is not given up on before this many tries in a row were refused. */
const MAX_TRIES = 8;
/** Once the server has been given up on, its jobs end as `limited` without being sent, for at least this long. */
const GIVEN_UP_MS = 60_000;
/**
 * After this many tries that got a 503 with no sign of a rate limit, the cause is taken to be an outage, which
 * `OutageWatch` handles.
 */
const MAX_BARE_503_TRIES = 5;
/**
 * How many refusals in a row may be strays (random refusals that no limit caused): `first` to begin with, one more for
 * every `served` requests served, and `most` at most.
 */
const STRAY_RUN = { first: 6, served: 20, most: 32 };
/**
 * The first pauses, as fractions of the retry delay. They are short because random refusals, even several in a row, are
 * soon over.
 */
const QUICK_PAUSES = [1 / 16, 1 / 4];
const LONG_WAIT_MS = 10_000;
/** A pause is at most this many times the streak's duration so far, so that a wrong guess at a window costs little. */
const MAX_GROWTH = 4.5;
const FEW_SERVED = 200;

function isMany(refused: number, accepted: number): boolean {
  return refused >= 5 && refused > 0.4 * accepted;
}

/**
 * Backs off when a server refuses many requests in a row. A short run of refusals is ignored, since it may be strays:
 * random refusals that no limit caused. A longer run begins a streak, in which single tries are separated by growing
 * pauses until one is served or the server is given up on.
 */
export class StreakGate implements Gate {
  private refused = 0;
  /** How often the latest try has been repeated. */
  private repeats = 0;
  /** How many requests had been accepted when the latest long streak ended. */
  private acceptedAtBlock = 0;
  private pause: Wait | undefined;
  private givenUp: Wait | undefined;

  constructor(private readonly options: StreakOptions) {}

  /** Whether a 503 with no sign of a rate limit is better explained by an outage than by a limit. */
  get looksDown(): boolean {
    const { accepted, streak } = this.options.traffic;
    return !this.options.adapt || accepted === 0 || (streak?.mayBeOutage ? streak.pauses : 0) >= MAX_BARE_503_TRIES;
  }

  hold(now: number): Wait | undefined {
    const { name, traffic, slots } = this.options;
    for (const wait of [this.givenUp, this.pause]) if (wait && now < wait.until) return wait;
    // Count each refused request as if it still had its slot, until a later request is served. Hitting a limit then
    // costs at most one refusal per slot.
    const { sinceLastServed } = this.options.refusals;
    if (sinceLastServed === 0 || traffic.inFlight.requests === 0 || traffic.running + sinceLastServed < slots())
      return undefined;
    const until = traffic.lastStartAt + MAX_ALONE_MS;
    return now < until && !traffic.streak ? awaitReply(name, until) : undefined;
  }

  isWorthKeeping(now: number): boolean {
    return this.hold(now) !== undefined;
  }

  /** Records a refusal, and begins or extends a streak if the refusals are too many or this one names a wait. */
  noteRefusal(request: InFlightRequest, refusal: Refusal, now: number): void {
    const { traffic, refusals } = this.options;
    const { start } = request;
    const isTry = traffic.isCurrent(request);
    if (!refusal.announced) refusals.add(start, refusal.isUnavailable);
    // `Retry-After` may be rounded up, but it implies that a request would still be refused a second before it ends.
    // Log that implied refusal as evidence too.
    const laterMs = refusal.isAsked && isTry && !refusal.announced ? (refusal.waitMs ?? 0) - SECOND_MS : 0;
    if (laterMs > 0) refusals.add({ ...start, sentAt: start.sentAt + laterMs }, refusal.isUnavailable);
    this.refused += 1;
    const isNamed = refusal.waitMs !== undefined || refusal.announced;
    const run = traffic.streak || isNamed ? [start] : refusals.latest;
    if (
      !traffic.streak &&
      !(isNamed ? isTry : run.length >= Math.min(this.tolerance, this.isWary ? 2 : Number.POSITIVE_INFINITY))
    )
      return;
    const since = run[0]?.sentAt ?? start.sentAt;
    const isEvidenceOfLimit = !refusal.announced;
    traffic.streak ??= {
      tries: 0,
      pauses: 0,
      length: 0,
      since,
      lastAt: since,
      lastNumber: 0,
      isEvidenceOfLimit,
    };
    const { streak } = traffic;
    const isNewTry = isTry || streak.tries === 0;
    this.lengthen(streak, run, refusal);
    if (isNewTry) [streak.tries, traffic.pauses] = [streak.tries + 1, traffic.pauses + 1];
    this.pauseAfter(streak, refusal, isNewTry, now);
  }

  /** Records a served request. Returns the streak that it ends, if any. */
  noteAccepted(request: InFlightRequest): RefusalStreak | undefined {
    const { traffic } = this.options;
    const { streak } = traffic;
    this.options.refusals.noteServed(request.start);
    if (!streak) return undefined;
    // If the streak may have been strays, any request sent after them ends it. Otherwise only one that was sent after
    // the latest pause does.
    const isLater =
      streak.askedMs === undefined &&
      !isMany(this.refused, traffic.accepted) &&
      !this.isWary &&
      (request.start.number ?? 0) > streak.lastNumber;
    if (!isLater && !traffic.isCurrent(request)) return undefined;
    if (request.startedAt - streak.since > SECOND_MS / 2) this.acceptedAtBlock = traffic.accepted - 1;
    [traffic.streak, this.pause] = [undefined, undefined];
    return streak;
  }

  /** Whether too little is known about the server to dismiss two refusals in a row as strays. */
  get isWary(): boolean {
    const { traffic, controller, isUnknown } = this.options;
    return (
      isUnknown() &&
      traffic.accepted < FEW_SERVED &&
      (controller.strays.clumps < 2.5 || isMany(this.refused, traffic.accepted))
    );
  }

  /**
   * How many refusals in a row begin a streak. The number is low if the server has served few requests since its last
   * long streak.
   */
  private get tolerance(): number {
    const { traffic, adapt, controller, slots } = this.options;
    const served = adapt ? traffic.accepted - (controller.gapMs > 0 ? 0 : this.acceptedAtBlock) : 0;
    const usual = Math.max(STRAY_RUN.first + served / STRAY_RUN.served, 2 * this.clumpLength);
    return Math.min(1 + served, usual, STRAY_RUN.most, slots());
  }

  /** How many strays have come in a row, on average. */
  private get clumpLength(): number {
    const { refused, clumps } = this.options.controller.strays;
    return clumps > 0.9 ? refused / clumps : 0;
  }

  private lengthen(streak: RefusalStreak, run: readonly InFlightRequest['start'][], refusal: Refusal): void {
    const { isUnavailable, waitMs } = refusal;
    for (const { sentAt, number = 0 } of run) {
      streak.lastAt = Math.max(streak.lastAt, sentAt);
      streak.lastNumber = Math.max(streak.lastNumber, number);
    }
    streak.length += run.length;
    [streak.isUnavailable, streak.mayBeOutage] = [isUnavailable, refusal.mayBeOutage];
    if (waitMs !== undefined) streak.askedMs = Math.max(streak.askedMs ?? 0, waitMs);
  }

  /** Sets the pause before the next try, and gives up on the server once the streak has lasted too long. */
  private pauseAfter(
    streak: RefusalStreak,
    { waitMs: askedMs, isJobSuspected }: Refusal,
    isNewTry: boolean,
    now: number,
  ): void {
    const { name, backoffMs, patienceMs, onPause, traffic } = this.options;
    // While the streak is short enough to be strays, the next try is sent at once.
    const isShort = askedMs === undefined && streak.length < this.tolerance && !isMany(this.refused, traffic.accepted);
    if (!isShort && !isJobSuspected && (isNewTry || streak.pauses === 0)) streak.pauses += 1;
    streak.isQuick = isShort;
    const tries = streak.pauses;
    const leftMs = streak.since + patienceMs(streak) - now;
    let waitMs = 0;
    if (askedMs === undefined && !isJobSuspected && !isShort) waitMs = this.guessMs(streak, tries, now);
    // If the server keeps asking for a wait of 0, back off anyway.
    else if (askedMs === 0 && tries > 1) waitMs = backoffMs(1);
    // Shorten the pause so that the last try is sent just as `patienceMs` runs out.
    if (leftMs > 0 && tries >= MAX_TRIES - 1) waitMs = Math.min(waitMs, leftMs);
    const reason = `${name} refused: pausing for ${formatDuration(waitMs)}`;
    this.pause = { cause: 'server', isGuess: true, until: now + waitMs, reason };
    if (waitMs > 0 && traffic.inFlight.requests === 0) onPause(waitMs);
    if (streak.tries < MAX_TRIES || streak.mayBeOutage || isShort || leftMs > 0) return;
    const until = now + Math.max(askedMs ?? waitMs, GIVEN_UP_MS);
    this.givenUp = { cause: 'refused', until, reason: `${name} refused ${streak.tries} times in a row` };
  }

  /**
   * The pause after the nth try, if the server named no wait. The first pauses are short, and later ones aim at the
   * time when the likeliest limit has room again.
   */
  private guessMs(streak: RefusalStreak, tries: number, now: number): number {
    const { traffic, backoffMs, controller, adapt } = this.options;
    if (!adapt) return backoffMs(tries);
    const isPaced = controller.gapMs > 0;
    const isPlainlyLimit = !isPaced && this.refused >= 2 * STRAY_RUN.first && this.refused > traffic.accepted / 4;
    const isUnserved = traffic.accepted === 0;
    const slowTries = tries - (isPlainlyLimit || (isUnserved && tries > 1) ? 0 : QUICK_PAUSES.length);
    streak.isQuick = slowTries < 1 && !isUnserved;
    if (slowTries < 1) return backoffMs(1) * (QUICK_PAUSES[tries - 1] ?? 0);
    const plainMs = backoffMs(slowTries);
    const guessedAt = streak.isEvidenceOfLimit && !isUnserved ? controller.guessReopening() : undefined;
    if (guessedAt === undefined) return tries < MAX_TRIES ? plainMs : Math.max(plainMs, (now - streak.since) / 2);
    const opensAt = Math.min(guessedAt, now + Math.max(2 * SECOND_MS, MAX_GROWTH * (now - streak.since)));
    // Before a long wait, rule out chance: repeat the try at once, as often as this server's strays usually come in a
    // row.
    if (opensAt - now > LONG_WAIT_MS && this.repeats++ < this.clumpLength) {
      streak.pauses -= 1;
      return 0;
    }
    this.repeats = 0;
    // A short --retry-delay means that the user wants short pauses.
    const mostMs = slowTries < MAX_TRIES && backoffMs(1) < SECOND_MS ? 8 * plainMs : Number.POSITIVE_INFINITY;
    return Math.min(mostMs, Math.max(20 * 2 ** Math.min(slowTries - 1, 10), opensAt + 1 - now));
  }
}
