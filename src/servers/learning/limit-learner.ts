import { arrivedBy, type History, type Start } from '../history.js';
import type { Streak } from '../traffic.js';
import { fitBucket } from './bucket-fit.js';
import { atRate, explainsBlock, type Rule, rateOf, Search } from './search.js';
import { TrackRecord } from './track-record.js';
import { type Evidence, fitWindow, oddWindowsMs, ROUND_WINDOWS_MS, type Window } from './window-fit.js';

const SECOND_MS = 1000;
/** A shorter window is spread evenly, which suits every kind of server and loses little. */
const SHORTEST_FILLED_MS = 2000;
/** The first guess at the gap of a server that takes no burst. */
const FIRST_GAP_MS = 200;
const CUT = 0.95;
const PEERS_CUT = 0.88;
const ADOPTED_PATIENCE = 1 / 4;
/** A refusal within this many windows of the last shows that the pace is well over. */
const SOON_WINDOWS = 5;
const FEWEST_IN_TRIAL = 3;
/** An even pace that fits a round count this large is no coincidence, and is not tried beyond at once. */
const CONVINCING_COUNT = 20;
const MOST_REFUSALS_KEPT = 64;
/** Starts beyond those that a window holds, which show that a faster pace is not all in one window. */
const PROOF = 1.5;

/** What round trips have shown of the way to the server. */
export interface Link {
  /** How far two arrivals can shift against each other. */
  readonly jitterMs: number;
  /** No round trip is shorter. */
  readonly shortestTripMs: number;
}

/**
 * Finds a limit from bare refusals. It fits a window to what was taken and refused, keeps to that, and now and then
 * tries for more.
 */
export class LimitLearner {
  /** Whether other processes' starts are in the history. Their times are rough, and some of them were refused. */
  hasPeers = false;
  private search: Search | undefined;
  private refusals: Start[] = [];
  /** From when the history is evidence, and when the latest streak of refusals ended. */
  private since = Number.NEGATIVE_INFINITY;
  private resumed: { at: number; refusedAt: number } | undefined;
  private trial = { since: 0, total: 0, accepted: 0 };
  private record: TrackRecord | undefined;

  constructor(
    private readonly history: History,
    private readonly link: Link,
  ) {}

  /** Nothing until the first refusal has been got over. */
  get rule(): Rule | undefined {
    return this.search?.rule;
  }

  get isSettled(): boolean {
    return this.search?.settled !== undefined;
  }

  /** The rule to recommend. With peers, our own record is only a share of what the server took. */
  get advisableRule(): Rule | undefined {
    const { search, record } = this;
    const rule = search?.settled;
    return rule && (this.hasPeers || !record || record.bearsOut(rule)) ? rule : undefined;
  }

  /** One that has held, and not one that is on trial. */
  get heldRule(): Rule | undefined {
    return this.search?.held;
  }

  /** How many may be in flight. A window that is on trial is filled with care, as all of a burst could be refused. */
  get mostInFlight(): number {
    const { search, trial } = this;
    return search && !search.rule.isEven && search.rule !== search.held
      ? 1 + trial.accepted / 2
      : Number.POSITIVE_INFINITY;
  }

  /** Takes over what another process found. One that it had not settled on is tried beyond at once. */
  adopt(rule: Rule, isSettled: boolean, now: number): void {
    this.search = new Search(rule, isSettled ? { ceiling: rateOf(rule), patience: ADOPTED_PATIENCE } : {});
    this.search.held = rule;
    this.beginTrial(now);
  }

  /** `askedMs` is the server's `Retry-After`, which may be rounded up. */
  refused(start: Start, askedMs = 0): void {
    this.refusals.push(start);
    const laterMs = askedMs - SECOND_MS;
    if (laterMs > 0) this.refusals.push({ sentAt: start.sentAt + laterMs, seenAt: arrivedBy(start) + laterMs });
    if (this.refusals.length > MOST_REFUSALS_KEPT) this.refusals.shift();
  }

  /** When the likeliest window has room again, during a streak of refusals. */
  nextTryAt(streak: Streak, inRow: number): number | undefined {
    const { search, history } = this;
    if (search && inRow <= 2) {
      const rule = search.isTrying ? (search.held as Rule) : search.rule;
      const lastAt = this.refusals.at(-1)?.sentAt ?? 0;
      const opensAt = history.opensAt(rule.count, rule.windowMs);
      if (rule.isEven) return Math.max(Number.isFinite(opensAt) ? opensAt : 0, lastAt + inRow / rateOf(rule));
      const refill = this.refillOf(search, streak);
      if (refill) return lastAt + inRow / refill;
      if (opensAt > lastAt && Number.isFinite(opensAt)) return opensAt;
    }
    const fit = this.fit(this.windowsFrom(search?.rule.windowMs));
    return fit && history.opensAt(fit.least, fit.windowMs);
  }

  accepted(startedAt: number, now: number): void {
    const { search, trial, history } = this;
    if (!search || startedAt < trial.since) return;
    const { count, windowMs, isEven } = search.rule;
    trial.accepted += 1;
    this.record?.noteAccepted(startedAt);
    search.hasReserve ||= this.hasPeers;
    // Other processes' starts count too.
    const sent = (isEven ? history.indexAfter(startedAt) + history.forgotten : history.total) - trial.total;
    const lastedMs = startedAt - trial.since;
    if (isEven) {
      if (sent < FEWEST_IN_TRIAL || (lastedMs < windowMs * 1.1 && sent < PROOF * count + 2)) return;
      // A pace that the jobs didn't reach proves nothing.
      if (sent >= 0.7 * rateOf(search.rule) * lastedMs) search.passed(sent);
    } else {
      const more = count - (search.held?.count ?? count);
      if (sent < (more || count) || history.countAfter(now - windowMs) < count) return;
      if (!history.starts.slice(-count).every(isAnswered)) return;
      search.passed(sent);
    }
    this.trial = { since: now, total: history.total, accepted: 0 };
  }

  /** A start at `resumedAt` was accepted after this streak. */
  recovered(streak: Streak, resumedAt: number): void {
    const { search } = this;
    const lastRefusedAt = Math.max(streak.lastAt, ...this.refusals.map(({ sentAt }) => sentAt));
    const blockedMs = lastRefusedAt - streak.since;
    const refill = search && this.refillOf(search, streak);
    this.record ??= new TrackRecord(resumedAt);
    this.record.noteBlock(blockedMs);
    if (search?.rule.isEven && explainsBlock(search.rule, blockedMs)) {
      this.slowDown(search, streak);
    } else if (search && refill && blockedMs <= 2 / refill) {
      this.search = new Search(atRate({ count: 2, windowMs: SECOND_MS, isEven: true }, refill));
      this.search.hasReserve = true;
    } else if (search?.held && search.isTrying && blockedMs <= search.held.windowMs) {
      search.retreatTo(search.held);
    } else {
      this.refit(blockedMs, resumedAt);
    }
    this.resumed = { at: resumedAt, refusedAt: streak.lastAt };
    this.beginTrial(resumedAt);
  }

  forget(now: number): void {
    this.search = undefined;
    this.restart(now);
  }

  /** Starts counting anew, after a pause that says nothing about the limit. */
  restart(now: number): void {
    this.since = now;
    this.refusals = [];
    this.resumed = undefined;
    this.record = undefined;
    this.beginTrial(now);
  }

  private beginTrial(since: number): void {
    const { history } = this;
    this.trial = { since, total: history.forgotten + history.indexAfter(since - 1e-6), accepted: 0 };
  }

  private refit(blockedMs: number, resumedAt: number): void {
    const earlier = this.rule;
    const firstAt =
      this.history.starts[this.history.indexAfter((this.resumed?.at ?? this.since) - 1e-6)]?.sentAt ?? resumedAt;
    const windows = [
      ...this.windowsFrom(earlier?.windowMs),
      ...oddWindowsMs(blockedMs, resumedAt - firstAt + SECOND_MS / 2),
    ];
    const fit = this.fit(windows) ?? this.average(firstAt, resumedAt);
    if (!fit) return;
    const gap = fit.count <= 2 && fit.windowMs === SECOND_MS ? this.fit([FIRST_GAP_MS]) : undefined;
    if (gap?.count === 1 && !earlier) {
      this.search = new Search({ count: 1, windowMs: FIRST_GAP_MS, isEven: true }, { step: 1 });
      return;
    }
    const rule = this.ruleFor(fit);
    const ceiling = earlier && rateOf(earlier);
    // Windows that are shorter by whole seconds can be told from it only by trying.
    const tooShortMs = Math.max(
      blockedMs,
      earlier && !earlier.isEven && fit.windowMs > earlier.windowMs ? earlier.windowMs : 0,
    );
    if (ceiling !== undefined && rateOf(rule) >= ceiling) {
      this.search = new Search({ ...atRate(rule, CUT * ceiling), isEven: true }, { ceiling });
      return;
    }
    const isConvincing = rule.isEven && fit.count >= CONVINCING_COUNT && fit.count % 5 === 0;
    this.search = new Search(rule, { tooShortMs, ceiling: isConvincing ? rateOf(rule) : undefined });
  }

  /** What the server took between the last two streaks. A bucket was empty at both, so that is what it refilled. */
  private takenUntil({ since }: Streak): { taken: number; spanMs: number } {
    const { history, resumed } = this;
    const from = resumed?.refusedAt ?? Math.max(this.since, history.starts[0]?.sentAt ?? 0);
    return { taken: history.indexAfter(since) - history.indexAfter(from), spanMs: Math.max(1, since - from) };
  }

  /** A window that was never filled again, and took far less, was a bucket's reserve. Gives the bucket's rate. */
  private refillOf({ rule, held }: Search, streak: Streak): number | undefined {
    if (rule.isEven || held) return undefined;
    const { taken, spanMs } = this.takenUntil(streak);
    return taken > 0 && taken < 0.7 * rule.count ? taken / spanMs : undefined;
  }

  /** An even pace was refused for a moment. */
  private slowDown(search: Search, streak: Streak): void {
    const { rule, held, base } = search;
    const rate = rateOf(rule);
    const retreat = (perMs: number, ceiling?: number): void => search.retreatTo(atRate(rule, perMs), ceiling);
    if (this.hasPeers && !(held && search.isTrying)) {
      retreat(PEERS_CUT * rate);
      return;
    }
    const evidence = this.evidenceSince(this.since);
    const fit = rule.windowMs === SECOND_MS ? fitWindow(evidence, [SECOND_MS]) : undefined;
    const bucket = fit || this.hasPeers ? undefined : fitBucket(evidence, rate, this.link.jitterMs);
    const { taken, spanMs } = this.takenUntil(streak);
    if (bucket) {
      const [least, most] = bucket;
      search.hasReserve = true;
      retreat(Math.min(0.98 * rate, 0.99 * Math.sqrt(least * most)), most);
    } else if (held && search.isTrying) {
      search.retreatTo(held);
    } else if (fit && !held) {
      retreat(Math.min(CUT * rate, rateOf(this.ruleFor(fit))));
    } else if (!fit && spanMs < SOON_WINDOWS * rule.windowMs + SECOND_MS) {
      retreat(Math.min(CUT * rate, Math.max(taken / spanMs, held ? CUT ** 3 * rate : 0)) || rate / 2);
    } else {
      // A window is too short a trial where only some starts are refused, so the last tries are taken back too.
      retreat(Math.min(CUT * rate, Math.max(CUT * CUT * rate, rateOf(base))));
    }
  }

  private ruleFor({ count, windowMs }: Window): Rule {
    if (windowMs >= SHORTEST_FILLED_MS && !this.hasPeers) return { count, windowMs, isEven: false };
    const rule = { count, windowMs, isEven: true };
    return atRate(rule, count / (windowMs + Math.min(this.link.jitterMs, windowMs / 10)));
  }

  /** For a server that no window explains. */
  private average(from: number, to: number): Window | undefined {
    const count = this.history.indexAfter(to - 1e-6) - this.history.indexAfter(from - 1e-6);
    return count > 0 && to > from
      ? atRate(
          { count: 2, windowMs: this.hasPeers ? Math.max(SECOND_MS, to - from) : SECOND_MS, isEven: true },
          count / (to - from),
        )
      : undefined;
  }

  private windowsFrom(leastMs = 0): number[] {
    const longer = ROUND_WINDOWS_MS.filter((windowMs) => windowMs > leastMs);
    return leastMs >= SECOND_MS ? [leastMs, ...longer] : longer;
  }

  /** A bucket's reserve, or a window that follows the clock, fits no window at first. What came after it does. */
  private fit(windowsMs: readonly number[]): ReturnType<typeof fitWindow> {
    return (
      fitWindow(this.evidenceSince(this.since), windowsMs) ??
      (this.resumed && fitWindow(this.evidenceSince(this.resumed.at), windowsMs))
    );
  }

  private evidenceSince(time: number): Evidence {
    const { history, link } = this;
    const narrowed = (start: Start): Start => {
      const { sentAt, heardAt = Number.POSITIVE_INFINITY } = start;
      return { sentAt, seenAt: Math.max(sentAt, Math.min(arrivedBy(start), heardAt - link.shortestTripMs)) };
    };
    return {
      accepted: history.starts
        .slice(history.indexAfter(time - 1e-6))
        .filter(isAnswered)
        .map(narrowed),
      refused: this.refusals.filter(({ sentAt }) => sentAt >= time).map(narrowed),
    };
  }
}

function isAnswered({ seenAt }: Start): boolean {
  return Number.isFinite(seenAt);
}
