import { existsSync } from 'node:fs';
import type { JobBuilder } from '../input/job-builder.js';
import type { Entry } from '../input/job-list.js';
import { type Job, NO_FIELDS } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { entryOf, identityOf, rowTextOf } from '../output/job-identity.js';
import type { Journal } from '../output/journal.js';
import type { OutputFiles } from '../output/output-files.js';
import type { Resumption } from './resumption.js';

export interface Screen {
  journal?: Journal;
  resumption?: Resumption;
  files?: OutputFiles;
  builder: JobBuilder;
  /** Tells a job with its pages from the same request alone. */
  paging?: string;
}

/** What the journal may know a job as, the most exact first. */
function identitiesOf(job: Job, { record }: Entry, journal: Journal, { builder, paging }: Screen): string[] {
  // A job is the same job on another line, although its numbered file is then another.
  const plain = identityOf({ ...job, outputPath: builder.output?.({ record, seq: 0 }) }, builder.commonHeaders);
  const identity = paging !== undefined && job.task.kind === 'http' ? entryOf(`${plain} ${paging}`) : plain;
  // Jobs that are alike but for their numbered files are told apart by their order.
  const earlier = builder.numbersOutput ? journal.countOccurrence(identity) : 0;
  return earlier > 0 ? [entryOf(`${identity} ${earlier}`), identity] : [identity];
}

/** The result of a job that ends before it needs a permit, or else what the journal gets when it has succeeded. */
export function screenEntry(entry: Entry, screen: Screen): { result?: Result; marks?: string[] } {
  const { journal, resumption, files, builder } = screen;
  const { job, record } = entry;
  if (!job) return { result: resultWithoutAttempt('failed', entry.error) };
  const { outputPath: path } = job;
  const clash = path === undefined ? undefined : files?.claim(path, job.seq);
  if (clash) return { result: resultWithoutAttempt('failed', clash) };
  if (!journal) return {};

  const identities = identitiesOf(job, entry, journal, screen);
  const [identity = ''] = identities;
  const hasRow = journal.tellsRowsApart && (builder.hasTemplate || record.fields !== NO_FIELDS);
  const row = hasRow ? entryOf(`${identity} ${rowTextOf(record)}`) : '';
  const done = (row ? [row, ...identities] : identities).find((each) => journal.earlier.takeDone(each));
  if (done) {
    resumption?.noteSkipped(job, row && done !== row ? { identity, row } : undefined);
    return { result: resultWithoutAttempt('skipped') };
  }
  resumption?.noteUndone(job, record, identity, row);
  if (path === undefined || !builder.numbersOutput) return { marks: [identity + row] };
  if (journal.earlier.takeDone(entryOf(path)) && existsSync(path)) {
    const error = `${path} is the output of the job that had this number before. Move the line to the end, or name the files by a field.`;
    return { result: resultWithoutAttempt('failed', error) };
  }
  return { marks: [identity + row, entryOf(path)] };
}
