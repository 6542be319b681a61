import type { Executors } from '../executors/executors.js';
import type { Entry, JobList } from '../input/job-list.js';
import { shownText } from '../input/records.js';
import type { Job } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { FailedFile } from '../output/failed-file.js';
import { JobWriter } from '../output/job-writer.js';
import { Storage } from '../output/storage.js';
import type { TableOutput } from '../output/table-output.js';
import type { Picker } from '../picking/picker.js';
import { OutputClosed } from '../support/errors.js';
import { plural } from '../support/text.js';
import { Feed } from './feed.js';
import type { Host } from './host.js';
import type { Paging } from './paged-job.js';
import type { Screen } from './screen.js';

export interface ListOptions extends Screen {
  executors: Executors;
  failed?: FailedFile;
  picker?: Picker;
  table?: TableOutput;
  pages?: Paging;
  json?: boolean;
  keepOrder?: boolean;
  discardsOutput: boolean;
  maxFailures?: number;
  /** Told of each job as the line on stderr is. */
  onResult?(place: string, job: Job | string, result: Result): void;
}

function writerFor(host: Host, options: ListOptions): JobWriter {
  const { engine, progress, reporter, console } = host;
  const { maxFailures = Number.POSITIVE_INFINITY } = options;
  return new JobWriter({
    ...options,
    console,
    bookmarks: options.pages?.bookmarks,
    picks: options.picker !== undefined,
    storage: new Storage(options.builder.outputFolder),
    onEnd(result: Result): void {
      if (host.error instanceof OutputClosed) return;
      progress.noteEnd(result);
      if (progress.counts.failed >= maxFailures && !engine.stopped) host.stop('--max-failures', 'finished');
    },
    onPrint({ record, job }: Entry, result: Result): void {
      if (host.error instanceof OutputClosed) return;
      const [place, subject] = [`${record.source}:${record.line}`, job ?? shownText(record)];
      reporter.noteEnd(place, subject, result);
      options.onResult?.(place, subject, result);
    },
  });
}

function closeFiles({ progress, error }: Host, { journal, failed, pages }: ListOptions): string[] {
  pages?.bookmarks?.close();
  journal?.close();
  if (!failed) return [];
  const isWhole = progress.done === progress.total && error === undefined;
  if (!failed.close(isWhole)) return [`${failed.path} is left as it was`];
  return failed.count > 0
    ? [`${failed.path} has the jobs that failed${isWhole ? '' : ', but not those that were not started'}`]
    : [];
}

function notesOn(paging: Paging | undefined): string[] {
  if (!paging) return [];
  const { pages, cut } = paging.counts;
  return [
    plural(pages, 'page'),
    ...(cut > 0 ? [`${plural(cut, 'job')} had more than --max-pages ${paging.maxPages}`] : []),
  ];
}

/** Runs every job of a list, writes the results, and gives the notes for the summary. */
export async function runList(list: JobList, host: Host, options: ListOptions): Promise<string[]> {
  const writer = writerFor(host, options);
  const holdsLittle = options.keepOrder === true && options.journal !== undefined;
  await new Feed(host, { ...options, list, writer, holdsLittle }).run();
  await writer.finished().catch((error: unknown) => host.fail(error));
  const resumed = options.resumption?.finish() ?? [];
  options.picker?.noteUnmatched();
  try {
    return [...resumed, ...notesOn(options.pages), ...closeFiles(host, options)];
  } catch (error) {
    host.fail(error);
    return [];
  }
}
