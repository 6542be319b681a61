import type { RequestHeaders } from '../engine/job.js';
import { type Result, resultWithoutAttempt } from '../engine/result.js';
import type { Entry } from '../input/job-list.js';
import { identityOf, type Journal } from '../output/journal.js';
import type { OutputFiles } from '../output/output-files.js';

export interface Screen {
  journal?: Journal;
  files?: OutputFiles;
  commonHeaders: RequestHeaders;
}

/** The result of a job that ends before it needs a permit, or else what the journal knows it by. */
export function screenEntry(
  entry: Entry,
  { journal, files, commonHeaders }: Screen,
): { result?: Result; identity?: string } {
  const { job } = entry;
  if (!job) return { result: resultWithoutAttempt('failed', entry.error) };
  const clash = job.outputPath === undefined ? undefined : files?.claim(job.outputPath, job.seq);
  if (clash) return { result: resultWithoutAttempt('failed', clash) };
  const identity = journal && identityOf(job, commonHeaders);
  return identity !== undefined && journal?.takeDone(identity)
    ? { result: resultWithoutAttempt('skipped') }
    : { identity };
}
