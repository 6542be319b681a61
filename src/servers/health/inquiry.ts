import type { Cancel, Clock } from '../../support/clock.js';
import type { Candidate, Case, Topic } from './case.js';

/** Each probe is this many times as far down the list as the one before. */
const STRIDE = 4;
/** Once the end is reached, steps of this share of the list cover it evenly. */
const GOLDEN_SHARE = (Math.sqrt(5) - 1) / 2;

export interface InquiryOptions {
  clock: Clock;
  random(): number;
  topic: Topic;
  /** Where an earlier inquiry found a job that works, if the jobs before it are still failing. */
  from: number;
  /** The waiting jobs that may be probes. Those that have not failed are preferred, in the list's order. */
  candidates(): { untried: Candidate[]; tried?: Candidate };
  /** Called when a probe is due. False means that none is to go. */
  wantsProbe(): boolean;
  onChange(): void;
}

/** Tries one job at a time, from further and further down the list, to find one that works. */
export class Inquiry {
  readonly askedAt: number;
  failedProbes = 0;
  /** When the latest probe started. */
  probedAt = Number.NEGATIVE_INFINITY;
  /** When the next is due. Never, while one waits for its permit. */
  dueAt: number;
  private probe: Case | undefined;
  private picks = 0;
  private hasReachedEnd = false;
  /** Where those steps begin. It is random, so that the next run of the same list tries other jobs. */
  private phase: number | undefined;
  private cancel: Cancel | undefined;

  constructor(private readonly options: InquiryOptions) {
    this.askedAt = options.clock.now();
    this.dueAt = this.askedAt;
    this.wake();
  }

  get isProbing(): boolean {
    return this.probe !== undefined;
  }

  /** There may be a job to try. */
  wake(): void {
    if (this.cancel || !Number.isFinite(this.dueAt)) return;
    this.cancel = this.options.clock.at(this.dueAt, () => {
      this.cancel = undefined;
      this.sendProbe();
    });
  }

  sleep(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  /** A probe that hangs is followed by another after `patienceMs`. */
  started(record: Case, patienceMs: number): void {
    if (record !== this.probe) return;
    this.probedAt = this.options.clock.now();
    this.schedule(this.probedAt + patienceMs);
  }

  /** A job came back with nothing that ends the inquiry. */
  ended(record: Case, hasFailed: boolean, nextAt: number): void {
    if (record.probeFor === this.options.topic && hasFailed) this.failedProbes += 1;
    if (record !== this.probe) return;
    this.probe = undefined;
    this.schedule(nextAt);
    this.options.onChange();
  }

  /** Waits for no probe that is out, and sends none before `dueAt`. */
  pauseUntil(dueAt: number): void {
    this.probe = undefined;
    this.schedule(dueAt);
  }

  private schedule(dueAt: number): void {
    this.sleep();
    this.dueAt = dueAt;
    this.wake();
  }

  private sendProbe(): void {
    const candidate = this.options.wantsProbe() ? this.pick() : undefined;
    if (!candidate) return;
    this.probe = candidate.record;
    this.probe.probeFor = this.options.topic;
    this.dueAt = Number.POSITIVE_INFINITY;
    candidate.hurry();
    this.options.onChange();
  }

  private pick(): Candidate | undefined {
    const { untried, tried } = this.options.candidates();
    if (untried.length === 0) return tried;
    this.picks += 1;
    if (this.hasReachedEnd) {
      this.phase ??= this.options.random();
      return untried[Math.floor(((this.phase + this.picks * GOLDEN_SHARE) % 1) * untried.length)];
    }
    const { from } = this.options;
    const known = Number.isFinite(from) ? untried.findIndex(({ record }) => record.position > from) : 0;
    if (known !== 0 && this.picks === 1) return untried.at(known);
    // Good jobs come in stretches, and the one that was found may be in the middle of its own.
    if (known > 0 && this.picks === 2) {
      return untried[known - 1];
    }
    const index = Math.max(0, known) + STRIDE ** this.picks - 1;
    // More of the list is read while its jobs are held, so the first end that is seen may not be the last.
    this.hasReachedEnd = index >= STRIDE ** 2 * untried.length;
    return untried[index] ?? untried.at(-1);
  }
}
