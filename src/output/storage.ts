import { closeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isCrowded } from '../support/descriptors.js';
import { causeOf, codeOf, FatalError } from '../support/errors.js';
import { outputError, PartialFile } from '../support/partial-file.js';
import { writeAll } from '../support/write-all.js';

const PROBE_BYTES = 64 << 10;
/** A disk with a little room left passes the probe, and would still waste every request of the list. */
const MOST_FULL_IN_ROW = 5;

/** Tells a place that is broken for every job from one job that can't be stored there. */
export class Storage {
  private full: { inRow: number; error: unknown } | undefined;

  /** `folder` is the part of `--output` that all jobs share. Left out, it is where temporary files go. */
  constructor(private readonly folder: string | undefined) {}

  noteSuccess(): void {
    this.full = undefined;
  }

  /** Gives the error that stops the run, if the trouble is not the job's own. */
  noteFailure(error: unknown): FatalError | undefined {
    if (['ENOSPC', 'EDQUOT', 'EFBIG'].includes(codeOf(error) ?? ''))
      this.full = { inRow: (this.full?.inRow ?? 0) + 1, error };
    const cause = this.full && this.full.inRow >= MOST_FULL_IN_ROW ? this.full.error : this.probe();
    return cause === undefined ? undefined : this.errorFor(cause);
  }

  /** At the end of a run: nothing has fitted since a job did not, so the place is taken to be full. */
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
      return isCrowded(error) ? undefined : error;
    } finally {
      if (file) closeSync(file.descriptor);
      file?.remove();
    }
  }
}
