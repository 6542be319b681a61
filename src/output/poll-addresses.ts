import { randomBytes } from 'node:crypto';
import type { Job, RequestHeaders } from '../job/job.js';
import { DIGEST_DIGITS } from './digest-table.js';
import { identityOf } from './job-identity.js';
import { SideFile } from './side-file.js';

const FORMAT = { name: 'polls', version: 1 };

/** One job's entry. `earlier` is what an earlier run stored in it. */
export interface AddressEntry {
  earlier: string | undefined;
  set(line: string): void;
  delete(): void;
}

/**
 * Stores where each submitted job is to be asked for, in `JOURNAL.polls`. A list may have the same job several times,
 * so a key is the job's identity followed by random digits.
 */
export class PollAddresses extends SideFile {
  /** The keys from earlier runs that no job has claimed yet, by identity. */
  private readonly unclaimed = new Map<string, string[]>();

  /** `commonHeaders` are those that all jobs have. */
  constructor(
    journalPath: string,
    isNew: boolean,
    private readonly commonHeaders: RequestHeaders,
  ) {
    super(journalPath, FORMAT, isNew);
    for (const key of this.entries.keys()) {
      const identity = key.slice(0, DIGEST_DIGITS);
      this.unclaimed.set(identity, [...(this.unclaimed.get(identity) ?? []), key]);
    }
  }

  /** How many jobs of earlier runs have not come up in this one. */
  get unclaimedCount(): number {
    return [...this.unclaimed.values()].reduce((sum, { length }) => sum + length, 0);
  }

  /** Whether an earlier run submitted this job, so that the next `claim` has its address. */
  isPending(job: Job): boolean {
    return this.unclaimed.size > 0 && (this.unclaimed.get(this.identityOf(job))?.length ?? 0) > 0;
  }

  claim(job: Job): AddressEntry {
    const identity = this.identityOf(job);
    const key = this.unclaimed.get(identity)?.shift() ?? identity + randomBytes(6).toString('hex');
    return {
      earlier: this.entries.get(key),
      set: (line: string): void => this.set(key, line),
      delete: (): void => this.delete(key),
    };
  }

  /** The output file is left out, so that another `-o` does not submit a job again. */
  private identityOf(job: Job): string {
    return identityOf({ ...job, outputPath: undefined }, this.commonHeaders);
  }
}
