import type { Case, Fault } from './case.js';
import type { Inquiry } from './inquiry.js';
import type { WatchOptions } from './watch.js';
import { Watch } from './watch.js';

/** A probe that starts this soon after a refusal met the same state of the server's limit. */
const PROMPT_MS = 250;
/**
 * The evidence needed to blame a job: two probes that succeed. One prompt probe is enough if the server had served
 * nothing before, since no limit can have been used up.
 */
const PROOF = 2;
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
export class RefusalWatch extends Watch {
  /** Whether a refused job has later been served, which proves that the server has a limit. */
  limits = false;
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
  failed(job: Case, namesWait: boolean): Blame {
    // A job that was blamed before the limit was proven may only have hit that limit, so it is judged again.
    if (!this.inquiry && job.failsAlone('refused') && (job.trouble?.since ?? 0) >= this.limitProvenAt) return 'job';
    job.refusals += 1;
    if (!this.trouble && !this.limits && job.position < this.workingPosition && this.credit-- > 0) {
      job.blame('refused', this.options.clock.now());
      return 'job';
    }
    const streak = this.note(job);
    if (this.inquiry || (this.limits && namesWait)) return 'server';
    const hasBadJobs = this.evidence >= PROOF && !this.limits;
    if (job.refusals < (this.limits ? SUSPICIOUS_REFUSALS : hasBadJobs ? 1 : 2)) return 'server';
    if (this.hasUntried) {
      this.ask(streak);
      return 'asking';
    }
    if (!hasBadJobs || job.refusals < 2) return 'server';
    this.close('jobs');
    return 'job';
  }

  override succeeded(job: Case, startedAt: number): void {
    const { inquiry: healthProbe } = this;
    if (job.refusals > 0 && !this.limits) this.limitProvenAt = startedAt;
    if (job.refusals > 0) [this.limits, this.evidence] = [true, 0];
    else if (healthProbe?.failedProbes === 0 && startedAt >= healthProbe.askedAt)
      this.evidence += !this.hasServed && startedAt - healthProbe.askedAt < PROMPT_MS ? PROOF : 1;
    this.hasServed = true;
    super.succeeded(job, startedAt);
  }

  protected override faultAfter(healthProbe: Inquiry | undefined): Fault {
    if (healthProbe?.failedProbes !== 0 || this.evidence < PROOF) return 'unclear';
    this.credit = 4 * this.threshold;
    this.onJobsFault();
    return 'jobs';
  }

  /** Sets no gap or deadline of its own: the pause after each refusal spaces the probes, and gives up in the end. */
  protected wantsProbe(): boolean {
    if (!this.hasUntried) this.close('unclear');
    return this.isAsking;
  }
}
