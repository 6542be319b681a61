import type { Case, Fault } from './case.js';
import type { Inquiry } from './inquiry.js';
import type { WatchOptions } from './watch.js';
import { Watch } from './watch.js';

/** A probe that leaves this soon after a refusal met the same budget. */
const PROMPT_MS = 250;
/** What it takes to blame the job: two probes that get through. One will do if it was prompt, and no job has used up a limit. */
const PROOF = 2;
/** Where the server is known to limit, a job must be refused this often before it is suspected. */
const SUSPICIOUS_REFUSALS = 4;

/** `job`: it is refused whatever the budget. `asking`: another job is to go at once, and show which it is. */
export type Blame = 'job' | 'asking' | 'server';

/** Refusals that no header explains. */
export class RefusalWatch extends Watch {
  /** Whether a job that it refused has been served since, which shows that there is a limit. */
  limits = false;
  private limitsSince = Number.NEGATIVE_INFINITY;
  private hasServed = false;
  private evidence = 0;
  /** How many more refusals are put down to their jobs unasked, as bad jobs come in stretches. */
  private credit = 0;

  /** `onJobsFault` is called when the refusals so far turn out to say nothing about a pace. */
  constructor(
    options: WatchOptions,
    private readonly onJobsFault: () => void,
  ) {
    super('refused', options);
  }

  failed(record: Case, namesWait: boolean): Blame {
    // A job that was blamed before the limit showed may just have met that limit.
    if (!this.inquiry && record.failsAlone('refused') && (record.trouble?.since ?? 0) >= this.limitsSince) return 'job';
    record.refusals += 1;
    if (!this.trouble && !this.limits && record.position < this.workingPosition && this.credit-- > 0) {
      record.blame('refused', this.options.clock.now());
      return 'job';
    }
    const trouble = this.note(record);
    if (this.inquiry || (this.limits && namesWait)) return 'server';
    const hasBadJobs = this.evidence >= PROOF && !this.limits;
    if (record.refusals < (this.limits ? SUSPICIOUS_REFUSALS : hasBadJobs ? 1 : 2)) return 'server';
    if (this.hasUntried) {
      this.ask(trouble);
      return 'asking';
    }
    if (!hasBadJobs || record.refusals < 2) return 'server';
    this.close('jobs');
    return 'job';
  }

  override succeeded(record: Case, startedAt: number): void {
    const { inquiry } = this;
    if (record.refusals > 0 && !this.limits) this.limitsSince = startedAt;
    if (record.refusals > 0) [this.limits, this.evidence] = [true, 0];
    else if (inquiry?.failedProbes === 0 && startedAt >= inquiry.askedAt)
      this.evidence += !this.hasServed && startedAt - inquiry.askedAt < PROMPT_MS ? PROOF : 1;
    this.hasServed = true;
    super.succeeded(record, startedAt);
  }

  protected override faultAfter(inquiry: Inquiry | undefined): Fault {
    if (inquiry?.failedProbes !== 0 || this.evidence < PROOF) return 'unclear';
    this.credit = 4 * this.threshold;
    this.onJobsFault();
    return 'jobs';
  }

  /** The pause after each refusal spaces the probes, and gives up in the end. */
  protected wantsProbe(): boolean {
    if (!this.hasUntried) this.close('unclear');
    return this.isAsking;
  }
}
