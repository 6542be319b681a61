import type { DownloadTotals } from '../job/download-totals.js';
import type { Outcome, Result } from '../job/result.js';
import { isCostGiven, type Limit } from '../limiter/limit.js';
import type { Permit } from '../scheduler/permit.js';
import type { Clock } from '../support/clock.js';
import type { Bytes } from './bytes.js';
import type { PolledJobs } from './polled-jobs.js';
import { RateMeter } from './rate-meter.js';
import type { TokenCount } from './tokens.js';

const WINDOW_MS = 5000;
const MAX_WINDOW_MS = 1e12;
const MIN_STEPS = 2;
const SPEED_STEP_MS = 100;

/**
 * The limit with the lowest long-run rate. Limits with a variable cost, such as tokens, rank last, as they don't
 * determine jobs per second. Per-key limits rank just before those.
 */
export function tightestLimit(limits: readonly Limit[]): Limit | undefined {
  const rank = ({ per, cost, count, periodMs }: Limit): number[] => [
    Number(typeof cost === 'string'),
    Number(per !== undefined),
    count / periodMs / (Number(cost) || 1),
  ];
  return [...limits].sort(
    (a, b) =>
      rank(a)
        .map((value, index) => value - (rank(b)[index] ?? 0))
        .find(Boolean) ?? 0,
  )[0];
}

/**
 * The interval between the bursts of starts that a limit allows. Measuring over whole intervals keeps the displayed
 * rate from appearing to exceed the limit.
 */
function stepOf(limit: Limit | undefined): number {
  if (limit?.kind === 'pace') return (limit.size * limit.periodMs) / limit.count;
  return limit && limit.periodMs <= WINDOW_MS ? limit.periodMs : 1000;
}

/**
 * A run's progress, for the meter and the summary. It counts jobs, and measures the rate of starts, which limits bound.
 */
export class Progress {
  readonly counts: Record<Outcome, number> = { ok: 0, fallback: 0, failed: 0, limited: 0, skipped: 0 };
  readonly starts: RateMeter;
  readonly startedAt: number;
  done = 0;
  attempts = 0;
  /** How many of the jobs that are ok got their answer from the cache. */
  cached = 0;
  /** How many of the jobs that are ok are so because of `--accept`. */
  accepted = 0;
  /** How many jobs have been read so far. */
  read = 0;
  /** How many jobs there are in all, once that is known. */
  total: number | undefined;
  /** Whether a list is still being read. */
  isReading = false;
  /** The earliest time at which a job that ended as `limited` could have started. */
  comeBackAt: number | undefined;
  /** How many jobs a request or a command usually carries. */
  jobsPerStart = 1;
  polled: PolledJobs | undefined;
  lastPermit: Permit | undefined;
  tokens: TokenCount | undefined;
  private firstStartAt: number | undefined;
  private downloads: { transfer: DownloadTotals; speed: RateMeter } | undefined;
  private busy = { ms: 0, jobs: 0 };

  constructor(
    readonly clock: Clock,
    readonly limit: Limit | undefined,
  ) {
    const stepMs = stepOf(limit);
    const windowMs = Math.min(MAX_WINDOW_MS, stepMs * Math.max(MIN_STEPS, Math.ceil(WINDOW_MS / stepMs)));
    this.starts = new RateMeter({ window: `${windowMs.toFixed(3)}ms`, stepMs, now: () => clock.now() });
    this.startedAt = clock.now();
  }

  /** How many jobs per second the limit allows overall. Undefined for a per-key limit or a variable cost. */
  get allowedPerSecond(): number | undefined {
    const { limit } = this;
    return limit && typeof limit.cost === 'number' && limit.per === undefined
      ? (1000 * limit.count) / limit.periodMs / limit.cost
      : undefined;
  }

  /** The mean rate of starts. Undefined if the run was too short to measure. */
  get meanPerSecond(): number | undefined {
    const spanMs = (this.lastPermit?.grantedAt ?? this.clock.now()) - (this.firstStartAt ?? this.startedAt);
    return spanMs < 1000 || this.starts.total === 0
      ? undefined
      : (1000 * this.starts.total) / (spanMs + (this.limit ? stepOf(this.limit) : 0));
  }

  /** The mean time for which a job holds its slot. */
  get meanDurationMs(): number | undefined {
    return this.busy.jobs > 0 ? this.busy.ms / this.busy.jobs : undefined;
  }

  /** Download progress. Undefined until some bytes have been received for an output file. */
  get bytes(): Bytes | undefined {
    if (!this.downloads) return undefined;
    const { sum } = this.downloads.transfer;
    return sum.size > 0 ? { ...sum, perSecond: this.downloads.speed.perSecond } : undefined;
  }

  watch(transfer: DownloadTotals): void {
    const speed = new RateMeter({ stepMs: SPEED_STEP_MS, now: () => this.clock.now() });
    transfer.onBytes = (count: number): void => speed.mark(count);
    this.downloads = { transfer, speed };
  }

  /** `weight` is how many rows the start carries. The rate is of rows if the limit counts them. */
  noteStart(permit: Permit, weight = 1): void {
    this.lastPermit = permit;
    this.firstStartAt ??= permit.grantedAt;
    this.attempts += 1;
    this.starts.mark(weight > 1 && this.limit && this.allowedPerSecond && isCostGiven(this.limit) ? weight : 1);
  }

  /** Counts lines that `pipe` passed straight through, as there was no limit to check. */
  notePassed(count: number): void {
    this.starts.mark(count);
    this.read += count;
    this.done += count;
    this.counts.ok += count;
  }

  noteEnd({ outcome, attempts, durationMs, wait, cached, attempt }: Result): void {
    this.counts[outcome] += 1;
    this.done += 1;
    if (cached && outcome === 'ok') this.cached += 1;
    if (attempt?.isAccepted && outcome === 'ok') this.accepted += 1;
    if (attempts > 0) {
      this.busy.ms += durationMs;
      this.busy.jobs += 1;
    }
    if (outcome === 'limited' && wait) this.comeBackAt = Math.min(this.comeBackAt ?? wait.until, wait.until);
  }
}
