import type { Margins } from '../margins.js';
import type { Flight, Traffic } from '../traffic.js';
import type { Setting } from './candidates/candidate.js';
import { type Cap, capOf, describeCap, perSecondOf, type Rule, ruleOf, SECOND_MS } from './caps.js';
import { decide, type Limit, STILL_CONFIRMED, tightenedVerdict, type Verdict } from './decide.js';
import type { Refusals } from './log.js';
import { nextStep, type Probe, probeOf, probeOfFall } from './probe.js';
import type { Strays } from './weigh.js';

export interface ControllerOptions {
  name: string;
  traffic: Traffic;
  refusals: Refusals;
  margins: Margins;
  slots(): number;
  backlog(): number;
  onDetail(message: string): void;
  /** A limit has been disproved. */
  onOpen(): void;
}

/** It learns from this many requests, or from more, as far back as so many refusals or windows. After a streak, from all. */
const LOG = { usual: 2000, most: 8000, refusals: 200, windows: 3 };
/** A server that has changed is seen in so many requests, or in those since one of its latest streaks. */
const LATELY = { requests: 48, streaks: 3, most: 500 };
/** A decision takes some milliseconds, so where nothing is amiss it is made only after this many requests. */
const LONGEST_SAMPLE = { limited: 500, open: 4000 };
/** With so many more refusals than usual, a decision waits no longer. */
const ENOUGH_REFUSALS = 24;
/** So many served requests show that the server takes their rate. */
const PROVING_STARTS = 500;

function isAlike({ cap: a }: Limit, { cap: b }: Limit): boolean {
  return (
    a.kind === b.kind &&
    Math.abs(Math.log(a.count / b.count)) < 0.04 &&
    (a.kind !== 'window' || a.windowMs === b.windowMs)
  );
}

/** A probe of a pace is looked at about twice a second. */
function sampleSizeOf({ held, tried }: Probe): number {
  return held.kind === 'window'
    ? LONGEST_SAMPLE.limited
    : Math.ceil(Math.min(LONGEST_SAMPLE.limited, (tried?.count ?? 8) / 2));
}

/** Finds one scope's limits from its refusals. It lets `decide` judge the log from time to time, and makes probes. */
export class Controller {
  /** Whether other processes' starts are in the history. */
  hasPeers = false;
  /** The rate that the given and announced limits allow, and as in `Setting`. */
  givenPerSecond = Number.POSITIVE_INFINITY;
  spread: Setting['spread'];
  /** As in the latest `Verdict`. */
  limits: readonly Limit[] = [];
  strays: Strays = { sent: 0, clumps: 0, refused: 0 };
  opensAt = Number.NEGATIVE_INFINITY;
  /** The confirmed limits, the tightest first. */
  rules: readonly Rule[] = [];
  /** The caps in force, and the gap between starts that they come to, or 0. */
  caps: readonly Cap[] = [];
  gapMs = 0;
  probe: Probe | undefined;
  refusedProbes = 0;
  /** The rate at which those were refused, and the count of served requests at the latest probe. */
  private probedRate = 0;
  private servedAtProbe = 0;
  /** The place of the probe's first request in the order of sending. */
  private probeFirst = 0;
  private told: readonly Cap[] = [];
  /** The requests since the last decision, from the `first` in the order of sending. The next is due at `size`. */
  private readonly sample = { first: 0, served: 0, refused: 0, size: 1 };
  /** What was sent before this time is no evidence any more. */
  private logSince = Number.NEGATIVE_INFINITY;
  private streakEnds: number[] = [];
  private steadySize = 1;
  /** The wait that the latest refusal named. */
  private askedMs = 0;
  private hadStreak = false;

  constructor(private readonly options: ControllerOptions) {}

  noteRefusal({ start, isBeyondWindow }: Flight, waitMs = 0): void {
    const { probe, sample } = this;
    this.askedMs = waitMs;
    sample.refused += 1;
    // A server that counts refusals makes each one costly, so the first of a given limit's is judged at once.
    if (this.spread && this.options.refusals.all.length === 1) this.review();
    if (!probe || (start.number ?? 0) < this.probeFirst || (probe.held.kind === 'window' && !isBeyondWindow)) return;
    this.endProbe();
    this.refusedProbes += 1;
    sample.size = 1;
    if (isBeyondWindow) this.review();
    else this.apply();
  }

  /** `endsStreak` says that the server had been refusing everything. */
  noteAccepted({ start, isBeyondWindow }: Flight, endsStreak: boolean): void {
    const { sample, strays, probe } = this;
    const { traffic, refusals } = this.options;
    // A pace is judged by what was sent at it. Any request that is served may disprove a window.
    const isStale = (start.number ?? 0) < sample.first && this.limits[0]?.cap.kind !== 'window';
    if (traffic.streak || (isStale && !endsStreak)) return;
    if (isBeyondWindow && probe) {
      const { held, tried } = probe;
      this.endProbe();
      // One request beyond a window's count disproves it, and the next streak gives the right one.
      if (tried && tried.count > held.count) this.forget((cap) => cap !== held, start.sentAt);
      else this.review();
      return;
    }
    sample.served += 1;
    // Twice the strays that are expected are let pass, and up to four clumps more.
    const clumps =
      strays.clumps < 2 ? 0 : (2 * strays.clumps * sample.served) / strays.sent + Math.min(4, strays.clumps / 3);
    const usual = clumps && (clumps * strays.refused) / strays.clumps;
    // What is served within a window or a number in flight says nothing new about it.
    const isSearching =
      this.gapMs > 0 || (this.limits.length > 0 && (probe?.held.kind === 'inFlight' || sample.size < 64));
    const hasNews = (isSearching || sample.refused > 0) && sample.served >= sample.size;
    // Only a request that was sent after a refusal shows whether the refusals go on.
    const isAwaited = refusals.unanswered > 0 && sample.refused < usual + ENOUGH_REFUSALS;
    if ((endsStreak || sample.refused > usual || hasNews) && !isAwaited) this.review();
    else if (!probe && sample.refused === 0 && this.limits.length > 0) this.apply(true);
    if (endsStreak) this.streakEnds = [start.sentAt, ...this.streakEnds].slice(0, LATELY.streaks);
  }

  /** When a server that refuses everything has probably opened again. */
  guessReopening(): number | undefined {
    this.hadStreak = true;
    return this.verdictSince(this.logSince, this.told).opensAt;
  }

  /** Takes over what another process has confirmed. */
  adopt(rule: Rule, now: number): void {
    const told = capOf(rule);
    this.forget(({ kind, windowMs }) => kind !== told.kind || windowMs !== told.windowMs, now, [told]);
  }

  /** The refusals so far say nothing about a limit. The caps that it `keeps` stay until a probe disproves them. */
  forget(keeps: (cap: Cap) => boolean, now: number, added: readonly Cap[] = []): void {
    const kept = this.limits.filter(({ cap, isConfirmed }) => isConfirmed && ruleOf(cap) && keeps(cap));
    [this.told, this.logSince] = [[...kept.map(({ cap }) => cap), ...added], now];
    this.endProbe();
    this.review();
  }

  private verdictSince(since: number, told: readonly Cap[]): Verdict {
    const { traffic, refusals, margins, slots } = this.options;
    const { hasPeers, spread, givenPerSecond } = this;
    const openPerSecond = Math.min(givenPerSecond, (SECOND_MS * slots()) / (margins.shortestTripMs + 5));
    const log = refusals.log(traffic.history, Math.max(this.logSince, since));
    return decide(log, {
      told,
      hasPeers,
      spread,
      openPerSecond,
      givenPerSecond,
      kept: this.limits.map(({ cap }) => cap),
      jitterMs: margins.usualJitterMs,
    });
  }

  /** The verdict on the whole log, unless its latest part alone shows that the limit has fallen. */
  private verdict(): Verdict {
    const { traffic, refusals } = this.options;
    const sentAt = (back: number): number => traffic.history.starts.at(-back)?.sentAt ?? this.logSince;
    const refusedAt = refusals.all.at(-LOG.refusals)?.sentAt ?? this.logSince;
    const since = Math.min(sentAt(LOG.usual), Math.max(sentAt(this.limits.length > 0 ? LOG.most : 1), refusedAt));
    const windowsSince = this.limits.map(({ cap }) =>
      cap.kind === 'window' ? sentAt(LOG.windows * cap.count) : since,
    );
    const whole = this.verdictSince(this.hadStreak ? this.logSince : Math.min(since, ...windowsSince), this.told);
    this.hadStreak = false;
    for (const at of this.sample.refused > 0 ? [...this.streakEnds, sentAt(LATELY.requests)] : []) {
      const late =
        at > Math.max(this.logSince, sentAt(LATELY.most)) &&
        tightenedVerdict(whole, at, () => this.verdictSince(at, []));
      if (!late) continue;
      [this.logSince, this.told] = [at, []];
      return late;
    }
    return whole;
  }

  private review(): void {
    const { sample, limits: before } = this;
    const { limits, strays, opensAt = Number.NEGATIVE_INFINITY } = this.verdict();
    [this.limits, this.strays, this.opensAt] = [limits, strays, opensAt];
    // What confirmed a limit leaves the log in time, so a limit stays confirmed for as long as it stays where it was.
    for (const limit of limits)
      limit.isConfirmed ||=
        limit.none < STILL_CONFIRMED && before.some((each) => each.isConfirmed && isAlike(each, limit));
    this.rules = limits.flatMap(({ cap, isConfirmed }) => (isConfirmed && ruleOf(cap)) || []);
    if (limits.length < before.length) this.options.onOpen();
    const rate = limits[0] ? perSecondOf(limits[0].cap) : 0;
    if (!(Math.abs(Math.log(rate / this.probedRate)) < 0.2)) [this.refusedProbes, this.probedRate] = [0, rate];
    const { traffic, margins } = this.options;
    const probe = this.probe
      ? nextStep(this.probe, limits, margins.shortestTripMs, traffic.lastStartAt)
      : probeOfFall(this.provenPerSecond(before[0]), limits[0], traffic.lastStartAt);
    if (this.probe && !probe) this.endProbe();
    this.probe = probe;
    // It decides after every reply while the caps move, and ever more rarely once they stand.
    const isSteady = before.length === limits.length && limits.every((a) => before.some((b) => isAlike(a, b)));
    const longest = LONGEST_SAMPLE[limits.length > 0 ? 'limited' : 'open'];
    if (!probe) this.steadySize = isSteady ? Math.min(longest, Math.ceil(2.5 * this.steadySize)) : 1;
    Object.assign(sample, { served: 0, refused: 0, size: probe ? sampleSizeOf(probe) : this.steadySize });
    this.apply(!probe);
  }

  /** The rate that the server had been shown to take, under this limit or with none. */
  private provenPerSecond(limit: Limit | undefined): number {
    if (limit) return limit.isConfirmed && limit.cap.kind === 'pace' ? limit.cap.count : 0;
    const { starts } = this.options.traffic.history;
    const [first, last] = [starts.at(-PROVING_STARTS), starts.at(-1)];
    return first && last ? (SECOND_MS * PROVING_STARTS) / (last.sentAt - first.sentAt) : 0;
  }

  private endProbe(): void {
    [this.probe, this.servedAtProbe] = [undefined, this.options.traffic.history.total];
  }

  /** Puts the limits and the probe in force. A window stays in force while single requests go beyond it. */
  private apply(mayProbe = false): void {
    const { limits, sample, refusedProbes } = this;
    const { traffic, margins, name, onDetail } = this.options;
    const served = traffic.history.total - this.servedAtProbe;
    // While a pace still climbs by itself, its rival is reached without a probe.
    const isClimbing = limits[0]?.rival?.kind === 'pace' && limits[0].doubt < 2 && this.steadySize <= 4;
    if (mayProbe && !isClimbing)
      this.probe = probeOf(
        limits,
        {
          served,
          refusedProbes,
          backlog: this.options.backlog(),
          askedMs: this.askedMs,
          hasPeers: this.hasPeers,
          hasStrays: this.strays.clumps > 0.9,
        },
        margins.shortestTripMs,
        traffic.lastStartAt,
      );
    const { probe } = this;
    if (mayProbe) this.probeFirst = traffic.started;
    if (mayProbe && probe && probe.held.kind !== 'window')
      Object.assign(sample, { served: 0, size: limits[0]?.isConfirmed ? sampleSizeOf(probe) : 2 });
    const caps = limits.flatMap(({ cap }) =>
      cap === probe?.held && cap.kind !== 'window' ? (probe.tried ?? []) : cap,
    );
    if (caps.length === this.caps.length && caps.every((cap, index) => cap === this.caps[index])) return;
    const [said, text] = [this.caps, caps].map((each) => each.map(describeCap).join(' and '));
    this.caps = caps;
    this.gapMs = SECOND_MS / (caps.find(({ kind }) => kind === 'pace')?.count ?? Number.POSITIVE_INFINITY);
    if (text === said) return;
    sample.first = traffic.started;
    const kept = text ? `keeping to ${text}` : 'no longer slowing down';
    onDetail(`${name}: ${probe ? `trying ${text || 'bursts again'}` : kept}`);
  }
}
