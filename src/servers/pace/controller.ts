import type { Margins } from '../margins.js';
import type { InFlightRequest, Traffic } from '../traffic.js';
import type { RunConditions } from './candidates/candidate.js';
import { type Cap, capOf, describeCap, perSecondOf, type Rule, ruleOf, SECOND_MS } from './caps.js';
import { decide, type InferredLimit, STILL_CONFIRMED, tightenedVerdict, type Verdict } from './decide.js';
import type { Refusals } from './log.js';
import { nextStep, type Probe, probeOf, probeOfFall } from './probe.js';
import type { Strays } from './weigh.js';

export interface PaceControllerOptions {
  name: string;
  traffic: Traffic;
  refusals: Refusals;
  margins: Margins;
  slots(): number;
  /** How many jobs are left to send. */
  backlog(): number;
  onDetail(message: string): void;
  /** Called when a limit has been disproved, and its cap lifted. */
  onLimitDisproved(): void;
}

/**
 * How much of the log of requests a decision looks at. Usually that is the last `usual` requests. Once a limit has been
 * found, it goes back far enough to cover the last `refusals` refusals (up to `most` requests) and `windows` windows.
 * After a streak of refusals, it is the whole log.
 */
const LOG = { usual: 2000, most: 8000, refusals: 200, windows: 3 };
/**
 * Where to look for a limit that has fallen: in the last `requests` requests, and since each of the last `streaks`
 * streaks of refusals, but no further back than `most` requests.
 */
const RECENT = { requests: 48, streaks: 3, most: 500 };
/**
 * The most requests between decisions, with and without a limit. A decision takes some milliseconds, so it is made
 * rarely while nothing changes.
 */
const MAX_SAMPLE = { limited: 500, open: 4000 };
/** With this many more refusals than expected, decide without waiting for a later request to be served. */
const ENOUGH_REFUSALS = 24;
/** This many served requests prove that the server accepts their rate. */
const PROVING_STARTS = 500;

function isAlike({ cap: a }: InferredLimit, { cap: b }: InferredLimit): boolean {
  return (
    a.kind === b.kind &&
    Math.abs(Math.log(a.count / b.count)) < 0.04 &&
    (a.kind !== 'window' || a.windowMs === b.windowMs)
  );
}

/** How many served requests to wait for between decisions during a probe. For a pace, that is about half a second. */
function sampleSizeOf({ held, tried }: Probe): number {
  return held.kind === 'window' ? MAX_SAMPLE.limited : Math.ceil(Math.min(MAX_SAMPLE.limited, (tried?.count ?? 8) / 2));
}

/**
 * Infers the unannounced rate limits of one scope (the requests that share a quota) from its refusals. From time to
 * time it has `decide` judge the log of requests, and publishes the limits to keep to as `caps`, for `CapsGate` to
 * enforce. It also probes: it exceeds a cap on purpose, to see whether the cap is too low. A "stray" is a random
 * refusal that no limit explains. See docs/pace.md.
 */
export class PaceController {
  /** Whether other processes' starts are in the history. */
  hasPeers = false;
  /** The rate that the user's and the announced limits allow. */
  givenPerSecond = Number.POSITIVE_INFINITY;
  /** The even pace of a user's limit whose bursts were refused, if any. */
  spread: RunConditions['spread'];
  /** `limits`, `strays` and `opensAt` are copied from the latest `Verdict`. */
  limits: readonly InferredLimit[] = [];
  strays: Strays = { sent: 0, clumps: 0, refused: 0 };
  opensAt = Number.NEGATIVE_INFINITY;
  /** The confirmed limits, the tightest first. */
  rules: readonly Rule[] = [];
  /** The caps in force. */
  caps: readonly Cap[] = [];
  /** The gap between starts that the caps call for, or 0. */
  gapMs = 0;
  probe: Probe | undefined;
  refusedProbes = 0;
  /** The cap's rate when `refusedProbes` began counting. The count restarts if the cap moves far from it. */
  private probedRate = 0;
  /** The history's total of requests when the latest probe ended. */
  private servedAtProbe = 0;
  /** The sequence number of the probe's first request. */
  private probeFirst = 0;
  /** Caps that were confirmed before the present log began, by this process or another. */
  private priorCaps: readonly Cap[] = [];
  /**
   * Counts the results since the last decision, for requests from sequence number `first` on. The next decision is due
   * when `size` have been served.
   */
  private readonly sample = { first: 0, served: 0, refused: 0, size: 1 };
  /** Requests sent before this time no longer count as evidence. */
  private logSince = Number.NEGATIVE_INFINITY;
  private streakEnds: number[] = [];
  private steadySize = 1;
  /** The wait that the latest refusal named. */
  private askedMs = 0;
  private hadStreak = false;

  constructor(private readonly options: PaceControllerOptions) {}

  noteRefusal({ start, isBeyondWindow }: InFlightRequest, waitMs = 0): void {
    const { probe, sample } = this;
    this.askedMs = waitMs;
    sample.refused += 1;
    // A server may count refused requests too, which makes each one costly. So decide at once on the first refusal
    // under a user's limit that allows bursts.
    if (this.spread && this.options.refusals.all.length === 1) this.review();
    if (!probe || (start.number ?? 0) < this.probeFirst || (probe.held.kind === 'window' && !isBeyondWindow)) return;
    this.endProbe();
    this.refusedProbes += 1;
    sample.size = 1;
    if (isBeyondWindow) this.review();
    else this.apply();
  }

  /**
   * Records a served request, and decides again if that is due. `endsStreak` is true if the server had been refusing
   * everything until this request.
   */
  noteAccepted({ start, isBeyondWindow }: InFlightRequest, endsStreak: boolean): void {
    const { sample, strays, probe } = this;
    const { traffic, refusals } = this.options;
    // A pace is judged only by requests sent at that pace, but any served request may disprove a window.
    const isStale = (start.number ?? 0) < sample.first && this.limits[0]?.cap.kind !== 'window';
    if (traffic.streak || (isStale && !endsStreak)) return;
    if (isBeyondWindow && probe) {
      const { held, tried } = probe;
      this.endProbe();
      // One served request beyond a window's count disproves that window. The next streak of refusals will show the
      // right one.
      if (tried && tried.count > held.count) this.forget((cap) => cap !== held, start.sentAt);
      else this.review();
      return;
    }
    sample.served += 1;
    // Tolerate twice the expected number of strays, plus up to four clumps (runs of strays), before deciding early.
    const clumps =
      strays.clumps < 2 ? 0 : (2 * strays.clumps * sample.served) / strays.sent + Math.min(4, strays.clumps / 3);
    const usual = clumps && (clumps * strays.refused) / strays.clumps;
    // A request that is served within a window cap or an in-flight cap says nothing new about that cap.
    const isSearching =
      this.gapMs > 0 || (this.limits.length > 0 && (probe?.held.kind === 'inFlight' || sample.size < 64));
    const hasNews = (isSearching || sample.refused > 0) && sample.served >= sample.size;
    // Wait for a request sent after the latest refusal to be served: only that shows whether the refusals go on.
    const isAwaited = refusals.sinceLastServed > 0 && sample.refused < usual + ENOUGH_REFUSALS;
    if ((endsStreak || sample.refused > usual || hasNews) && !isAwaited) this.review();
    else if (!probe && sample.refused === 0 && this.limits.length > 0) this.apply(true);
    if (endsStreak) this.streakEnds = [start.sentAt, ...this.streakEnds].slice(0, RECENT.streaks);
  }

  /** When a server that is refusing everything will probably accept requests again. */
  guessReopening(): number | undefined {
    this.hadStreak = true;
    return this.verdictSince(this.logSince, this.priorCaps).opensAt;
  }

  /** Adopts a limit that another process has confirmed. */
  adopt(rule: Rule, now: number): void {
    const priorCaps = capOf(rule);
    this.forget(({ kind, windowMs }) => kind !== priorCaps.kind || windowMs !== priorCaps.windowMs, now, [priorCaps]);
  }

  /**
   * Discards the log before `now` as evidence. Confirmed caps for which `keeps` is true, and the `added` caps, stay
   * until a probe disproves them.
   */
  forget(keeps: (cap: Cap) => boolean, now: number, added: readonly Cap[] = []): void {
    const kept = this.limits.filter(({ cap, isConfirmed }) => isConfirmed && ruleOf(cap) && keeps(cap));
    [this.priorCaps, this.logSince] = [[...kept.map(({ cap }) => cap), ...added], now];
    this.endProbe();
    this.review();
  }

  private verdictSince(since: number, priorCaps: readonly Cap[]): Verdict {
    const { traffic, refusals, margins, slots } = this.options;
    const { hasPeers, spread, givenPerSecond } = this;
    const uncappedPerSecond = Math.min(givenPerSecond, (SECOND_MS * slots()) / (margins.shortestTripMs + 5));
    const log = refusals.log(traffic.history, Math.max(this.logSince, since));
    return decide(log, {
      priorCaps,
      hasPeers,
      spread,
      uncappedPerSecond,
      givenPerSecond,
      currentCaps: this.limits.map(({ cap }) => cap),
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
    const whole = this.verdictSince(this.hadStreak ? this.logSince : Math.min(since, ...windowsSince), this.priorCaps);
    this.hadStreak = false;
    for (const at of this.sample.refused > 0 ? [...this.streakEnds, sentAt(RECENT.requests)] : []) {
      const late =
        at > Math.max(this.logSince, sentAt(RECENT.most)) &&
        tightenedVerdict(whole, at, () => this.verdictSince(at, []));
      if (!late) continue;
      [this.logSince, this.priorCaps] = [at, []];
      return late;
    }
    return whole;
  }

  /** Judges the log again, and updates the limits, the probe and the time of the next decision. */
  private review(): void {
    const { sample, limits: before } = this;
    const { limits, strays, opensAt = Number.NEGATIVE_INFINITY } = this.verdict();
    [this.limits, this.strays, this.opensAt] = [limits, strays, opensAt];
    // The evidence that confirmed a limit drops out of the log in time, so a limit stays confirmed while it stays about
    // the same.
    for (const limit of limits)
      limit.isConfirmed ||=
        limit.noLimitProbability < STILL_CONFIRMED && before.some((each) => each.isConfirmed && isAlike(each, limit));
    this.rules = limits.flatMap(({ cap, isConfirmed }) => (isConfirmed && ruleOf(cap)) || []);
    if (limits.length < before.length) this.options.onLimitDisproved();
    const rate = limits[0] ? perSecondOf(limits[0].cap) : 0;
    if (!(Math.abs(Math.log(rate / this.probedRate)) < 0.2)) [this.refusedProbes, this.probedRate] = [0, rate];
    const { traffic, margins } = this.options;
    const probe = this.probe
      ? nextStep(this.probe, limits, margins.shortestTripMs, traffic.lastStartAt)
      : probeOfFall(this.provenPerSecond(before[0]), limits[0], traffic.lastStartAt);
    if (this.probe && !probe) this.endProbe();
    this.probe = probe;
    // Decide after every reply while the caps are changing, and ever more rarely once they are stable.
    const isSteady = before.length === limits.length && limits.every((a) => before.some((b) => isAlike(a, b)));
    const longest = MAX_SAMPLE[limits.length > 0 ? 'limited' : 'open'];
    if (!probe) this.steadySize = isSteady ? Math.min(longest, Math.ceil(2.5 * this.steadySize)) : 1;
    Object.assign(sample, { served: 0, refused: 0, size: probe ? sampleSizeOf(probe) : this.steadySize });
    this.apply(!probe);
  }

  /** The rate that the server had been shown to accept, under `limit` or with no limit. */
  private provenPerSecond(limit: InferredLimit | undefined): number {
    if (limit) return limit.isConfirmed && limit.cap.kind === 'pace' ? limit.cap.count : 0;
    const { starts } = this.options.traffic.history;
    const [first, last] = [starts.at(-PROVING_STARTS), starts.at(-1)];
    return first && last ? (SECOND_MS * PROVING_STARTS) / (last.sentAt - first.sentAt) : 0;
  }

  private endProbe(): void {
    [this.probe, this.servedAtProbe] = [undefined, this.options.traffic.history.total];
  }

  /**
   * Sets `caps` from the limits and the probe, first starting a probe if `mayProbe` and one is due. A probed window
   * stays in `caps`, since only single requests exceed it.
   */
  private apply(mayProbe = false): void {
    const { limits, sample, refusedProbes } = this;
    const { traffic, margins, name, onDetail } = this.options;
    const served = traffic.history.total - this.servedAtProbe;
    // While a pace is still rising by itself, it will reach `looserCap` without a probe.
    const isClimbing = limits[0]?.looserCap?.kind === 'pace' && limits[0].expectedGain < 2 && this.steadySize <= 4;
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
    const [previousText, text] = [this.caps, caps].map((each) => each.map(describeCap).join(' and '));
    this.caps = caps;
    this.gapMs = SECOND_MS / (caps.find(({ kind }) => kind === 'pace')?.count ?? Number.POSITIVE_INFINITY);
    if (text === previousText) return;
    sample.first = traffic.started;
    const kept = text ? `keeping to ${text}` : 'no longer slowing down';
    onDetail(`${name}: ${probe ? `trying ${text || 'bursts again'}` : kept}`);
  }
}
