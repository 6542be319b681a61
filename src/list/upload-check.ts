// What is checked of a job's upload before the job is sent or skipped.

import type { Job } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { checkFile, currentStats, uploadOf } from '../job/upload-file.js';
import { entryOf } from '../output/job-identity.js';
import { BadJobError } from '../support/errors.js';

/** A failed result if one of the job's files can't be uploaded. */
export function uploadFailureOf({ task }: Job): { result: Result } | undefined {
  try {
    for (const path of uploadOf(task)?.paths ?? []) checkFile(path);
    return undefined;
  } catch (error) {
    if (error instanceof BadJobError) return { result: resultWithoutAttempt('failed', error.message) };
    throw error;
  }
}

/**
 * A journal entry for each file that the job uploads and that exists, which changes if the file is edited. It is part of
 * the journal's stored format. The inode is left out, so that a folder can be copied with its times.
 */
export function fileEntriesOf({ task }: Job, identity: string): string[] {
  return (uploadOf(task)?.paths ?? []).flatMap((path, index) => {
    const stats = currentStats(path);
    return stats ? entryOf(`${identity} file ${index} ${stats.size} ${stats.mtimeMs}`) : [];
  });
}
