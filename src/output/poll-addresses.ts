import { randomBytes } from 'node:crypto';
import { DIGEST_DIGITS } from './digest-table.js';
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

  constructor(journalPath: string, isNew: boolean) {
    super(journalPath, FORMAT, isNew);
    for (const key of this.entries.keys()) {
      const identity = key.slice(0, DIGEST_DIGITS);
      this.unclaimed.set(identity, [...(this.unclaimed.get(identity) ?? []), key]);
    }
  }

  /** Whether an earlier run submitted this job, so that the next `claim` has its address. */
  isPending(identity: string): boolean {
    return (this.unclaimed.get(identity)?.length ?? 0) > 0;
  }

  /** `journalEntry` is the job's identity, perhaps followed by its row's digest. */
  claim(journalEntry: string): AddressEntry {
    const identity = journalEntry.slice(0, DIGEST_DIGITS);
    const key = this.unclaimed.get(identity)?.shift() ?? identity + randomBytes(6).toString('hex');
    return {
      earlier: this.entries.get(key),
      set: (line: string): void => this.set(key, line),
      delete: (): void => this.delete(key),
    };
  }
}
