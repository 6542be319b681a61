import { closeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isOutOfResources } from '../support/descriptors.js';
import { causeOf, codeOf, FatalError } from '../support/errors.js';
import { outputError, PartialFile } from '../support/partial-file.js';
import { writeAll } from '../support/write-all.js';

const PROBE_BYTES = 64 << 10;
/**
 * Stop after this many "full" errors in a row: on a nearly full disk the small test file fits, but every job's output
 * would be lost.
 */
const MAX_CONSECUTIVE_FULL = 5;

/**
 * Decides whether a failure to store output concerns one job or the whole destination, such as a full disk, which must
 * stop the run. It finds out by writing a small probe file.
 */
export class StorageMonitor {
  private full: { inRow: number; error: unknown } | undefined;

  /** `folder` is the part of `--output` that all jobs share. If undefined, the temporary folder is checked. */
  constructor(private readonly folder: string | undefined) {}

  noteSuccess(): void {
    this.full = undefined;
  }

  /** Returns an error that stops the run, if the problem is not specific to this job. */
  noteFailure(error: unknown): FatalError | undefined {
    if (['ENOSPC', 'EDQUOT', 'EFBIG'].includes(codeOf(error) ?? ''))
      this.full = { inRow: (this.full?.inRow ?? 0) + 1, error };
    const cause = this.full && this.full.inRow >= MAX_CONSECUTIVE_FULL ? this.full.error : this.probe();
    return cause === undefined ? undefined : this.errorFor(cause);
  }

  /** For the end of a run: an error if nothing has been stored since a job found the destination full. */
  lastError(): FatalError | undefined {
    return this.full && this.errorFor(this.full.error);
  }

  private errorFor(cause: unknown): FatalError {
    return this.folder === undefined
      ? new FatalError(`can't write a job's output to ${tmpdir()}: ${causeOf(cause)}. Free some space, or set TMPDIR.`)
      : outputError(this.folder, cause);
  }

  private probe(): unknown {
    let file: PartialFile | undefined;
    try {
      file = new PartialFile(this.folder === undefined ? undefined : join(this.folder, `probe-${process.pid}`));
      writeAll(file.descriptor, Buffer.alloc(PROBE_BYTES));
      return undefined;
    } catch (error) {
      return isOutOfResources(error) ? undefined : error;
    } finally {
      if (file) closeSync(file.descriptor);
      file?.remove();
    }
  }
}
