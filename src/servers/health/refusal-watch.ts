import type { WatchOptions } from './failure-watch.js';
import { FailureWatch } from './failure-watch.js';
import type { HealthProbe } from './health-probe.js';
import type { Fault, JobHealth } from './job-health.js';

/** A probe that starts this soon after a refusal finds the server's limit in the same state as the refused job did. */
const PROMPT_MS = 250;
/**
 * How many probes must succeed before refusals are blamed on their jobs. One probe within `PROMPT_MS` is enough if the
 * server had served nothing before, since no limit can have been used up.
 */
const PROBES_TO_BLAME_JOB = 2;
/** If the server is known to have a limit, a job must be refused this often before the job is suspected. */
const SUSPICIOUS_REFUSALS = 4;

/**
 * Who caused a refusal.
 * - `job`: this job is refused however much quota is left.
 * - `asking`: not known yet. Another job is sent at once to find out.
 * - `server`: a rate limit.
 */
export type Blame = 'job' | 'asking' | 'server';

/**
 * Watches refusals that no header explains, to tell a rate limit from a server that always refuses certain jobs. When a
 * job is refused repeatedly, another is sent at once: if that one is served, the first job is suspected.
 */
export class RefusalWatch extends FailureWatch {
  /** Whether a refused job has later been served, which proves that the server has a limit. */
  hasProvenLimit = false;
  private limitProvenAt = Number.NEGATIVE_INFINITY;
  private hasServed = false;
  private evidence = 0;
  /** How many more refusals are blamed on their jobs without probing, since bad jobs come in runs. */
  private credit = 0;

  /** `onJobsFault` is called when the refusals so far turn out to be caused by their jobs, and not by a limit. */
  constructor(
    options: WatchOptions,
    private readonly onJobsFault: () => void,
  ) {
    super('refused', options);
  }

  /** Records a refusal, and returns who is to blame. `namesWait` is true if the refusal came with a wait. */
  failed(job: JobHealth, namesWait: boolean): Blame {
    // A job that was blamed before the limit was proven may only have hit that limit, so it is judged again.
    if (!this.healthProbe && job.failsAlone('refused') && (job.streak?.since ?? 0) >= this.limitProvenAt) return 'job';
    job.refusals += 1;
    if (!this.streak && !this.hasProvenLimit && job.position < this.workingPosition && this.credit-- > 0) {
      job.blame('refused', this.options.clock.now());
      return 'job';
    }
    const streak = this.recordFailure(job);
    if (this.healthProbe || (this.hasProvenLimit && namesWait)) return 'server';
    const hasBadJobs = this.evidence >= PROBES_TO_BLAME_JOB && !this.hasProvenLimit;
    if (job.refusals < (this.hasProvenLimit ? SUSPICIOUS_REFUSALS : hasBadJobs ? 1 : 2)) return 'server';
    if (this.hasUntried) {
      this.startProbing(streak);
      return 'asking';
    }
    if (!hasBadJobs || job.refusals < 2) return 'server';
    this.close('jobs');
    return 'job';
  }

  override succeeded(job: JobHealth, startedAt: number): void {
    const { healthProbe } = this;
    if (job.refusals > 0 && !this.hasProvenLimit) this.limitProvenAt = startedAt;
    if (job.refusals > 0) [this.hasProvenLimit, this.evidence] = [true, 0];
    else if (healthProbe?.failedProbes === 0 && startedAt >= healthProbe.beganAt)
      this.evidence += !this.hasServed && startedAt - healthProbe.beganAt < PROMPT_MS ? PROBES_TO_BLAME_JOB : 1;
    this.hasServed = true;
    super.succeeded(job, startedAt);
  }

  /**
   * A probe ends unsent when the server has been given up on, and every other probe would end in the same way. So the
   * held jobs are released together, and not picked one by one.
   */
  override endedWithoutEvidence(job: JobHealth): void {
    if (this.healthProbe?.isWaitingFor(job)) this.close('unclear');
    else super.endedWithoutEvidence(job);
  }

  protected override faultAfter(healthProbe: HealthProbe | undefined): Fault {
    if (healthProbe?.failedProbes !== 0 || this.evidence < PROBES_TO_BLAME_JOB) return 'unclear';
    this.credit = 4 * this.threshold;
    this.onJobsFault();
    return 'jobs';
  }

  /**
   * This watch needs no gap or deadline of its own. `StreakGate` pauses after each refusal, which spaces the probes,
   * and it gives up on the server in the end.
   */
  protected wantsProbe(): boolean {
    if (!this.hasUntried) this.close('unclear');
    return this.isProbing;
  }
}
