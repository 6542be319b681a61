import type { Cancel, Clock } from '../../support/clock.js';
import type { FailureKind, JobHealth, ProbeCandidate } from './job-health.js';

/** Each probe is this many times as far down the list as the one before. */
const STRIDE = 4;
/**
 * Once the probes have reached the end of the list, they step through it by this fraction of its length, wrapping
 * round. The golden ratio spreads them evenly.
 */
const GOLDEN_SHARE = (Math.sqrt(5) - 1) / 2;

export interface HealthProbeOptions {
  clock: Clock;
  random(): number;
  failureKind: FailureKind;
  /** Where to start looking: the list position of the probe that succeeded in an earlier search, or -Infinity. */
  from: number;
  /**
   * The waiting jobs that may be used as probes. Those that have not failed (`untried`) are preferred, and are in list
   * order.
   */
  candidates(): { untried: ProbeCandidate[]; tried?: ProbeCandidate };
  /** Called when a probe is due. If it returns false, none is sent. */
  wantsProbe(): boolean;
  onChange(): void;
}

/**
 * Searches for a job that succeeds, after several have failed in a row. It sends one waiting job at a time as a probe,
 * each from further down the list, since bad jobs tend to be next to each other.
 */
export class HealthProbe {
  /** When the search began. */
  readonly beganAt: number;
  failedProbes = 0;
  /** When the first probe started. That is long after `beganAt` if there was no job to try at first. */
  firstProbedAt: number | undefined;
  /** When the latest probe started. */
  probedAt = Number.NEGATIVE_INFINITY;
  /** When the next probe is due. Infinity while a probe waits for its permit. */
  dueAt: number;
  private probeJob: JobHealth | undefined;
  private picks = 0;
  private hasReachedEnd = false;
  /** The offset of the golden-ratio steps. It is random, so that the next run of the same list tries other jobs. */
  private phase: number | undefined;
  private cancel: Cancel | undefined;

  constructor(private readonly options: HealthProbeOptions) {
    this.beganAt = options.clock.now();
    this.dueAt = this.beganAt;
    this.wake();
  }

  get isProbing(): boolean {
    return this.probeJob !== undefined;
  }

  /** Whether this job has been picked as the probe, and has not started yet. */
  isWaitingFor(job: JobHealth): boolean {
    return job === this.probeJob && !Number.isFinite(this.dueAt);
  }

  /** Sets the timer for the next probe. Called when there may be a job to try. */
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

  /** Records that a job has started. If it is the probe and hangs, another probe follows after `patienceMs`. */
  started(job: JobHealth, patienceMs: number): void {
    if (job !== this.probeJob) return;
    this.probedAt = this.options.clock.now();
    this.firstProbedAt ??= this.probedAt;
    this.schedule(this.probedAt + patienceMs);
  }

  /** Records that a job's attempt ended without ending the search. If it was the probe, the next is due at `nextAt`. */
  ended(job: JobHealth, hasFailed: boolean, nextAt: number): void {
    if (job.probeFor === this.options.failureKind && hasFailed) this.failedProbes += 1;
    if (job !== this.probeJob) return;
    this.probeJob = undefined;
    this.schedule(nextAt);
    this.options.onChange();
  }

  /** Stops waiting for the current probe, and sends no other before `dueAt`. */
  pauseUntil(dueAt: number): void {
    this.probeJob = undefined;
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
    this.probeJob = candidate.job;
    this.probeJob.probeFor = this.options.failureKind;
    this.dueAt = Number.POSITIVE_INFINITY;
    candidate.moveToFront();
    this.options.onChange();
  }

  private pick(): ProbeCandidate | undefined {
    const { untried, tried } = this.options.candidates();
    if (untried.length === 0) return tried;
    this.picks += 1;
    if (this.hasReachedEnd) {
      this.phase ??= this.options.random();
      return untried[Math.floor(((this.phase + this.picks * GOLDEN_SHARE) % 1) * untried.length)];
    }
    const { from } = this.options;
    const known = Number.isFinite(from) ? untried.findIndex(({ job }) => job.position > from) : 0;
    if (known !== 0 && this.picks === 1) return untried.at(known);
    // Good jobs come in runs, and the one found earlier may be in the middle of a run, so try just before it too.
    if (known > 0 && this.picks === 2) {
      return untried[known - 1];
    }
    const index = Math.max(0, known) + STRIDE ** this.picks - 1;
    // More input is read while jobs are held, so overshoot the list by far before concluding that it has ended.
    this.hasReachedEnd = index >= STRIDE ** 2 * untried.length;
    return untried[index] ?? untried.at(-1);
  }
}
