import { existsSync } from 'node:fs';
import type { JobBuilder } from '../input/job-builder.js';
import type { Entry, JobList } from '../input/job-list.js';
import { type Job, NO_FIELDS } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { DigestTable } from '../output/digest-table.js';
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
  /** Whether the journal has been told of all the input's rows. */
  isSurveyed?: boolean;
}

/** Whether doing it again for an edited row does no harm. */
function onlyReads({ task }: Job): boolean {
  return task.kind === 'http' && (task.method === 'GET' || task.method === 'HEAD');
}

function rowEntryOf(identity: string, { record }: Entry, journal: Journal, builder: JobBuilder): string {
  const hasRow = journal.tellsRowsApart && (builder.hasTemplate || record.fields !== NO_FIELDS);
  return hasRow ? entryOf(`${identity} ${rowTextOf(record)}`) : '';
}

/** What the journal may know a job as, the most exact first. */
function identitiesOf(job: Job, { record }: Entry, seen: DigestTable, { builder, paging }: Screen): string[] {
  // A job is the same job on another line, although its numbered file is then another.
  const plain = identityOf({ ...job, outputPath: builder.output?.({ record, seq: 0 }) }, builder.commonHeaders);
  const identity = paging !== undefined && job.task.kind === 'http' ? entryOf(`${plain} ${paging}`) : plain;
  // Jobs that are alike but for their numbered files are told apart by their order.
  if (!builder.numbersOutput) return [identity];
  const earlier = seen.get(identity);
  seen.set(identity, earlier + 1);
  return earlier > 0 ? [entryOf(`${identity} ${earlier}`), identity] : [identity];
}

/**
 * Reads the input once before the run, since a row that is not done may be a second row with the same job, or an edit
 * of one that is done. Only the rest of the input tells which. Gives whether it could, and had to.
 */
export async function surveyRows(list: JobList, screen: Screen): Promise<boolean> {
  const { journal, builder } = screen;
  if (!journal?.earlier.hasRows || list.sources.some(({ path }) => path === undefined)) return false;
  const seen = new DigestTable();
  for await (const entries of list.entries({ onNote: undefined }))
    for (const entry of entries) {
      if (!entry.job) continue;
      if (builder.hasTemplate && onlyReads(entry.job)) return false;
      const [identity = ''] = identitiesOf(entry.job, entry, seen, screen);
      const row = rowEntryOf(identity, entry, journal, builder);
      if (row) journal.earlier.notePresent(identity, row);
    }
  return true;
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

  const identities = identitiesOf(job, entry, journal.occurrences, screen);
  const [identity = ''] = identities;
  const row = rowEntryOf(identity, entry, journal, builder);
  const done = (row ? [row, ...identities] : identities).find((each) => journal.earlier.takeDone(each));
  if (done) {
    resumption?.noteSkipped(job, row && done !== row ? { identity, row } : undefined);
    return { result: resultWithoutAttempt('skipped') };
  }
  if (row && screen.isSurveyed && !onlyReads(job) && journal.earlier.takeEdited(identity, row)) {
    resumption?.noteEdited(record);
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
