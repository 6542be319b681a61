import type { Case, Trouble } from './case.js';
import type { Inquiry } from './inquiry.js';
import type { WatchOptions } from './watch.js';
import { Watch } from './watch.js';

/** This many probes for each failure in a row that it took to raise the question. */
const PROBES_A_FAILURE = 8;
const MOST_PROBES = 256;
/** Leaves time for the list to be read far ahead. */
const GAP_MS = 50;

/** The 401s of one credential. */
export class CredentialWatch extends Watch {
  constructor(
    private readonly credential: string,
    options: WatchOptions,
  ) {
    super('denied', options);
  }

  failed(record: Case): void {
    if (!this.inquiry && record.failsAlone('denied')) return;
    const trouble = this.note(record, this.options.clock.now() + this.gapMs());
    if (!this.inquiry && trouble.jobs >= this.threshold) this.ask(trouble);
  }

  protected override covers({ credential }: Case): boolean {
    return credential === this.credential;
  }

  protected override gapMs(): number {
    const { inquiry } = this;
    const isLate = inquiry !== undefined && !this.isTrying(inquiry);
    return Math.max(GAP_MS, isLate ? (this.options.clock.now() - inquiry.askedAt) / 3 : 0);
  }

  private isTrying({ failedProbes }: Inquiry): boolean {
    return failedProbes < Math.min(MOST_PROBES, PROBES_A_FAILURE * this.threshold);
  }

  protected wantsProbe(inquiry: Inquiry, trouble: Trouble): boolean {
    if (this.isTrying(inquiry) || this.awaitsList(inquiry)) return true;
    const [whom, fix] = this.credential
      ? ['this credential', 'It may need renewing']
      : ['a request with no credential', 'It may need one'];
    this.giveUp(inquiry, trouble, `${this.options.name} answers only HTTP 401 to ${whom}. ${fix}`);
    return false;
  }
}
