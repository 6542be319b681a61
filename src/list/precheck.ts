import { existsSync } from 'node:fs';
import type { JobBuilder } from '../input/job-builder.js';
import type { Entry, JobList } from '../input/job-list.js';
import { isSafe, type Job, NO_FIELDS } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { DigestTable } from '../output/digest-table.js';
import { entryOf, identityOf, rowTextOf } from '../output/job-identity.js';
import type { Journal } from '../output/journal.js';
import type { OutputFiles } from '../output/output-files.js';
import type { PollAddresses } from '../output/poll-addresses.js';
import type { ResumeWarnings } from './resume-warnings.js';
import { fileEntriesOf, uploadFailureOf } from './upload-check.js';
import { type UploadUrls, urlEntriesOf } from './upload-urls.js';

/** The `flow` of a run that polls. It is a part of the journal's stored format. */
export const POLLED = 'polled';

export interface PrecheckOptions {
  journal?: Journal;
  resumeWarnings?: ResumeWarnings;
  files?: OutputFiles;
  uploadUrls?: UploadUrls;
  addresses?: PollAddresses;
  builder: JobBuilder;
  /**
   * Set if pages are followed or jobs are polled. It is added to a job's identity, so that a job of which an earlier run
   * got only the first answer does not count as done.
   */
  flow?: string;
  /** Whether `scanRows` has told the journal of every row in the input. */
  areRowsScanned?: boolean;
}

/** The journal's digest of the job together with its row. Empty unless the output shows which row a result is for. */
function rowEntryOf(identity: string, { record }: Entry, journal: Journal, builder: JobBuilder): string {
  const hasRow = journal.tellsRowsApart && (builder.hasTemplate || record.fields !== NO_FIELDS);
  return hasRow ? entryOf(`${identity} ${rowTextOf(record)}`) : '';
}

/** The digests under which the journal may have recorded the job, the most exact first. */
function identitiesOf(job: Job, { record }: Entry, seen: DigestTable, { builder, flow }: PrecheckOptions): string[] {
  // The line number is left out, so that a job which has moved to another line is still the same job.
  const plain = identityOf({ ...job, outputPath: builder.output?.({ record, seq: 0 }) }, builder.commonHeaders);
  const identity = flow !== undefined && job.task.kind === 'http' ? entryOf(`${plain} ${flow}`) : plain;
  // Equal jobs that write to numbered files must each be run, so they are told apart by their order.
  if (!builder.numbersOutput) return [identity];
  const earlier = seen.get(identity);
  seen.set(identity, earlier + 1);
  return earlier > 0 ? [entryOf(`${identity} ${earlier}`), identity] : [identity];
}

/**
 * Tells the journal of every row, in a pass over the input before the run. A new row whose job is already done is
 * either a second row with the same job or an edit of the done row, and only the rest of the input shows which. Returns
 * false if the pass is not needed, or the input is a pipe.
 */
export async function scanRows(list: JobList, prechecks: PrecheckOptions): Promise<boolean> {
  const { journal, builder } = prechecks;
  if (!journal?.earlier.hasRows || list.sources.some(({ path }) => path === undefined)) return false;
  const seen = new DigestTable();
  for await (const entries of list.entries({ onNote: undefined }))
    for (const entry of entries) {
      if (!entry.job) continue;
      if (builder.hasTemplate && isSafe(entry.job.task)) return false;
      const [identity = ''] = identitiesOf(entry.job, entry, seen, prechecks);
      const row = rowEntryOf(identity, entry, journal, builder);
      if (row) journal.earlier.notePresent(identity, row);
    }
  return true;
}

/**
 * Checks a line of input before it is sent. Returns a `result` if it is not to be sent: the line is invalid, another
 * job has its output file or its upload's URL, the journal records it as done, or a file to upload can't be read.
 * Otherwise returns the entries that the journal gets when the job has succeeded.
 */
export function precheck(entry: Entry, prechecks: PrecheckOptions): { result?: Result; marks?: string[] } {
  const { journal, resumeWarnings, files, builder } = prechecks;
  const { job, record } = entry;
  if (!job) return { result: resultWithoutAttempt('failed', entry.error) };
  const { outputPath: path } = job;
  const clash = (path === undefined ? undefined : files?.claim(path, job.seq)) ?? prechecks.uploadUrls?.claim(job);
  if (clash) return { result: resultWithoutAttempt('failed', clash) };
  if (!journal) return uploadFailureOf(job) ?? {};

  const identities = identitiesOf(job, entry, journal.occurrences, prechecks);
  const [identity = ''] = identities;
  const row = rowEntryOf(identity, entry, journal, builder);
  const done = (row ? [row, ...identities] : identities).find((each) => journal.earlier.takeDone(each));
  const uploaded = fileEntriesOf(job, identities.at(-1) ?? '');
  if (done) {
    if (!uploaded.every((each) => journal.earlier.takeDone(each))) resumeWarnings?.noteEditedUpload(record);
    resumeWarnings?.noteSkipped(job, row && done !== row ? { identity, row } : undefined);
    return { result: resultWithoutAttempt('skipped') };
  }
  // A job that is harmless to repeat is run again if its input row has been edited.
  if (row && prechecks.areRowsScanned && !isSafe(job.task) && journal.earlier.takeEdited(identity, row)) {
    resumeWarnings?.noteEdited(record);
    return { result: resultWithoutAttempt('skipped') };
  }
  // A job that has been submitted is only polled, and no longer needs its files.
  const failure = prechecks.addresses?.isPending(job) ? undefined : uploadFailureOf(job);
  if (failure) return failure;
  resumeWarnings?.noteUndone(job, record, identity, row);
  uploaded.push(...urlEntriesOf(job));
  if (path === undefined || !builder.numbersOutput) return { marks: [identity + row, ...uploaded] };
  if (journal.earlier.takeDone(entryOf(path)) && existsSync(path)) {
    const error = `${path} is the output of the job that had this number before. Move the line to the end, or name the files by a field.`;
    return { result: resultWithoutAttempt('failed', error) };
  }
  return { marks: [identity + row, entryOf(path), ...uploaded] };
}
