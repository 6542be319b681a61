import type { Outcome, Result } from '../job/result.js';
import type { Transfer } from '../job/transfer.js';
import type { Limit } from '../limiter/limit.js';
import type { Permit } from '../scheduler/permit.js';
import type { Clock } from '../support/clock.js';
import type { Bytes } from './bytes.js';
import { RateMeter } from './rate-meter.js';
import type { TokenCount } from './tokens.js';

const WINDOW_MS = 5000;
const LONGEST_WINDOW_MS = 1e12;
const FEWEST_STEPS = 2;
const SPEED_STEP_MS = 100;

/** The limit that allows the least in the long run. One that counts tokens says nothing about jobs a second. */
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

/** Starts come in bunches this far apart. Measured over whole bunches, the rate never seems to be above the limit. */
function stepOf(limit: Limit | undefined): number {
  if (limit?.kind === 'pace') return (limit.size * limit.periodMs) / limit.count;
  return limit && limit.periodMs <= WINDOW_MS ? limit.periodMs : 1000;
}

/** How far a run has come. It counts jobs, and measures the rate of starts, which is what a limit bounds. */
export class Progress {
  readonly counts: Record<Outcome, number> = { ok: 0, fallback: 0, failed: 0, limited: 0, skipped: 0 };
  readonly starts: RateMeter;
  readonly startedAt: number;
  done = 0;
  /** How many jobs have been read, and how many there are, once that is known. */
  read = 0;
  total: number | undefined;
  /** Whether a list is still being read. */
  isReading = false;
  /** When the first of the limited jobs could start. */
  comeBackAt: number | undefined;
  lastPermit: Permit | undefined;
  tokens: TokenCount | undefined;
  private firstStartAt: number | undefined;
  private downloads: { transfer: Transfer; speed: RateMeter } | undefined;
  private busy = { ms: 0, jobs: 0 };

  constructor(
    readonly clock: Clock,
    readonly limit: Limit | undefined,
  ) {
    const stepMs = stepOf(limit);
    const windowMs = Math.min(LONGEST_WINDOW_MS, stepMs * Math.max(FEWEST_STEPS, Math.ceil(WINDOW_MS / stepMs)));
    this.starts = new RateMeter({ window: `${windowMs.toFixed(3)}ms`, stepMs, now: () => clock.now() });
    this.startedAt = clock.now();
  }

  /** How many jobs a second the limit allows in all, where that can be said. */
  get allowedPerSecond(): number | undefined {
    const { limit } = this;
    return limit && typeof limit.cost === 'number' && limit.per === undefined
      ? (1000 * limit.count) / limit.periodMs / limit.cost
      : undefined;
  }

  /** The rate of the whole run, if that was long enough to have one. */
  get meanPerSecond(): number | undefined {
    const spanMs = (this.lastPermit?.grantedAt ?? this.clock.now()) - (this.firstStartAt ?? this.startedAt);
    return spanMs < 1000 || this.starts.total === 0
      ? undefined
      : (1000 * this.starts.total) / (spanMs + (this.limit ? stepOf(this.limit) : 0));
  }

  /** How long a job holds its slot. */
  get meanDurationMs(): number | undefined {
    return this.busy.jobs > 0 ? this.busy.ms / this.busy.jobs : undefined;
  }

  /** Nothing until some have come for a file. */
  get bytes(): Bytes | undefined {
    if (!this.downloads) return undefined;
    const { sum } = this.downloads.transfer;
    return sum.size > 0 ? { ...sum, perSecond: this.downloads.speed.perSecond } : undefined;
  }

  watch(transfer: Transfer): void {
    const speed = new RateMeter({ stepMs: SPEED_STEP_MS, now: () => this.clock.now() });
    transfer.onBytes = (count: number): void => speed.mark(count);
    this.downloads = { transfer, speed };
  }

  noteStart(permit: Permit): void {
    this.lastPermit = permit;
    this.firstStartAt ??= permit.grantedAt;
    this.starts.mark();
  }

  /** Lines that went through `pipe` with no limit to ask. */
  notePassed(count: number): void {
    this.starts.mark(count);
    this.read += count;
    this.done += count;
    this.counts.ok += count;
  }

  noteEnd({ outcome, attempts, durationMs, wait }: Result): void {
    this.counts[outcome] += 1;
    this.done += 1;
    if (attempts > 0) {
      this.busy.ms += durationMs;
      this.busy.jobs += 1;
    }
    if (outcome === 'limited' && wait) this.comeBackAt = Math.min(this.comeBackAt ?? wait.until, wait.until);
  }
}
