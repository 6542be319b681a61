import { existsSync } from 'node:fs';
import type { JobBuilder } from '../input/job-builder.js';
import type { Entry } from '../input/job-list.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { fileEntryOf, identityOf, type Journal } from '../output/journal.js';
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

/** The result of a job that ends before it needs a permit, or else what the journal gets when it has succeeded. */
export function screenEntry(
  entry: Entry,
  { journal, resumption, files, builder, paging }: Screen,
): { result?: Result; marks?: string[] } {
  const { job, record } = entry;
  if (!job) return { result: resultWithoutAttempt('failed', entry.error) };
  const { outputPath: path } = job;
  const clash = path === undefined ? undefined : files?.claim(path, job.seq);
  if (clash) return { result: resultWithoutAttempt('failed', clash) };
  if (!journal) return {};

  // A job is the same job on another line, although its numbered file is then another.
  const plain = identityOf({ ...job, outputPath: builder.output?.({ record, seq: 0 }) }, builder.commonHeaders);
  const identity = paging !== undefined && job.task.kind === 'http' ? fileEntryOf(`${plain} ${paging}`) : plain;
  if (journal.takeDone(identity)) {
    resumption?.noteSkipped(job);
    return { result: resultWithoutAttempt('skipped') };
  }
  if (path === undefined || !builder.numbersOutput) return { marks: [identity] };
  if (journal.takeDone(fileEntryOf(path)) && existsSync(path)) {
    const error = `${path} is the output of the job that had this number before. Move the line to the end, or name the files by a field.`;
    return { result: resultWithoutAttempt('failed', error) };
  }
  return { marks: [identity, fileEntryOf(path)] };
}
