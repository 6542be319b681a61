import type { Case, Trouble } from './case.js';
import type { Inquiry } from './inquiry.js';
import type { WatchOptions } from './watch.js';
import { Watch } from './watch.js';

/** How many probes are sent for each consecutive failure that it took to start probing. */
const PROBES_A_FAILURE = 8;
const MAX_PROBES = 256;
/** The shortest gap between probes. It leaves time for the input to be read far ahead. */
const GAP_MS = 50;

/**
 * Watches the 401s of one credential. After several in a row it probes with other jobs, and if those all get 401 too,
 * it gives up on every job with that credential.
 */
export class CredentialWatch extends Watch {
  constructor(
    private readonly credential: string,
    options: WatchOptions,
  ) {
    super('denied', options);
  }

  failed(job: Case): void {
    if (!this.inquiry && job.failsAlone('denied')) return;
    const streak = this.note(job, this.options.clock.now() + this.gapMs());
    if (!this.inquiry && streak.jobs >= this.threshold) this.ask(streak);
  }

  protected override covers({ credential }: Case): boolean {
    return credential === this.credential;
  }

  protected override gapMs(): number {
    const { inquiry: healthProbe } = this;
    const isLate = healthProbe !== undefined && !this.hasProbesLeft(healthProbe);
    return Math.max(GAP_MS, isLate ? (this.options.clock.now() - healthProbe.askedAt) / 3 : 0);
  }

  private hasProbesLeft({ failedProbes }: Inquiry): boolean {
    return failedProbes < Math.min(MAX_PROBES, PROBES_A_FAILURE * this.threshold);
  }

  protected wantsProbe(healthProbe: Inquiry, streak: Trouble): boolean {
    if (this.hasProbesLeft(healthProbe) || this.awaitsList(healthProbe)) return true;
    const [whom, fix] = this.credential
      ? ['this credential', 'It may need renewing']
      : ['a request with no credential', 'It may need one'];
    this.giveUp(healthProbe, streak, `${this.options.name} answers only HTTP 401 to ${whom}. ${fix}`);
    return false;
  }
}
