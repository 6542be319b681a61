import type { WatchOptions } from './failure-watch.js';
import { FailureWatch } from './failure-watch.js';
import type { HealthProbe } from './health-probe.js';
import type { FailureStreak, JobHealth } from './job-health.js';

/** How many probes are sent for each consecutive failure that it took to start probing. */
const PROBES_PER_FAILURE = 8;
const MAX_PROBES = 256;
/** The shortest gap between probes. It leaves time for the input to be read far ahead. */
const GAP_MS = 50;

/**
 * Watches the 401s of one credential. After several in a row it probes with other jobs, and if those all get 401 too,
 * it gives up on every job with that credential.
 */
export class CredentialWatch extends FailureWatch {
  constructor(
    private readonly credential: string,
    options: WatchOptions,
  ) {
    super('denied', options);
  }

  failed(job: JobHealth): void {
    if (!this.healthProbe && job.failsAlone('denied')) return;
    const streak = this.recordFailure(job, this.options.clock.now() + this.gapMs());
    if (!this.healthProbe && streak.jobs >= this.threshold) this.startProbing(streak);
  }

  protected override covers({ credential }: JobHealth): boolean {
    return credential === this.credential;
  }

  protected override gapMs(): number {
    const { healthProbe } = this;
    const isLate = healthProbe !== undefined && !this.hasProbesLeft(healthProbe);
    return Math.max(GAP_MS, isLate ? (this.options.clock.now() - healthProbe.beganAt) / 3 : 0);
  }

  private hasProbesLeft({ failedProbes }: HealthProbe): boolean {
    return failedProbes < Math.min(MAX_PROBES, PROBES_PER_FAILURE * this.threshold);
  }

  protected wantsProbe(healthProbe: HealthProbe, streak: FailureStreak): boolean {
    if (this.hasProbesLeft(healthProbe) || this.awaitsList(healthProbe)) return true;
    const [whom, fix] = this.credential
      ? ['this credential', 'It may need renewing']
      : ['a request with no credential', 'It may need one'];
    this.giveUp(healthProbe, streak, `${this.options.name} answers only HTTP 401 to ${whom}. ${fix}`);
    return false;
  }
}
