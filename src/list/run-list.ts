import type { Cache } from '../cache/cache.js';
import type { Executors } from '../executors/executors.js';
import type { Paging } from '../flows/pages.js';
import type { Entry, JobList } from '../input/job-list.js';
import { shownText } from '../input/records.js';
import type { Job } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { BatchSettings } from '../layers/batch-sender.js';
import type { Bookmarks } from '../output/bookmarks.js';
import type { FailedFile } from '../output/failed-file.js';
import { JobWriter } from '../output/job-writer.js';
import type { LiveOutput } from '../output/live-output.js';
import { StorageMonitor } from '../output/storage-monitor.js';
import type { TableOutput } from '../output/table-output.js';
import type { Condition } from '../picking/condition.js';
import type { Picker } from '../picking/picker.js';
import type { Polling } from '../polling/polling.js';
import { OutputClosed } from '../support/errors.js';
import { plural } from '../support/text.js';
import { Feeder } from './feeder.js';
import type { PrecheckOptions } from './precheck.js';
import type { RunContext } from './run-context.js';

export interface ListOptions extends PrecheckOptions {
  executors: Executors;
  failed?: FailedFile;
  picker?: Picker;
  expect?: readonly Condition[];
  table?: TableOutput;
  pages?: Paging;
  bookmarks?: Bookmarks;
  cache?: Cache;
  batching?: BatchSettings;
  polling?: Polling;
  hasRules: boolean;
  json?: boolean;
  live?: LiveOutput;
  tag?: boolean;
  keepOrder?: boolean;
  discardsOutput: boolean;
  maxFailures?: number;
  /** Called as each job is printed. `place` is its file and line, and `job` is the line's text if it was no valid job. */
  onResult?(place: string, job: Job | string, result: Result): void;
}

function writerFor(context: RunContext, options: ListOptions): JobWriter {
  const { engine, progress, reporter, console } = context;
  const { maxFailures = Number.POSITIVE_INFINITY } = options;
  return new JobWriter({
    ...options,
    console,
    picks: options.picker !== undefined,
    storage: new StorageMonitor(options.builder.outputFolder),
    onEnd(result: Result): void {
      if (context.error instanceof OutputClosed) return;
      progress.noteEnd(result);
      if (progress.counts.failed >= maxFailures && !engine.snapshot().isStopped)
        context.stop('--max-failures', 'finished');
    },
    onPrint({ record, job }: Entry, result: Result): void {
      if (context.error instanceof OutputClosed) return;
      const [place, subject] = [`${record.source}:${record.line}`, job ?? shownText(record)];
      reporter.noteEnd(place, subject, result);
      options.onResult?.(place, subject, result);
    },
  });
}

/** Closes the bookmarks, the journal and the `--failed` file. Returns the summary's note on that file. */
function closeFiles({ progress, error }: RunContext, { journal, failed, bookmarks, addresses }: ListOptions): string[] {
  bookmarks?.close();
  addresses?.close();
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

/** Runs every job of a list, writes the results, and returns the notes for the summary. */
export async function runList(list: JobList, context: RunContext, options: ListOptions): Promise<string[]> {
  const writer = writerFor(context, options);
  // A polled job that a kill takes from the queue for printing is only asked for again.
  const staysNearOutput = options.keepOrder === true && options.journal !== undefined && !options.polling;
  await new Feeder(context, { ...options, list, writer, staysNearOutput }).run();
  await writer.finished().catch((error: unknown) => context.fail(error));
  const resumed = options.resumeWarnings?.finish() ?? [];
  options.picker?.noteUnmatched();
  const batches = options.batching ? [plural(context.progress.attempts, options.batching.template.noun)] : [];
  const unclaimed = context.engine.snapshot().isStopped ? 0 : (options.addresses?.unclaimedCount ?? 0);
  if (unclaimed > 0)
    resumed.push(`${options.addresses?.path} has ${plural(unclaimed, 'submitted job')} that this input does not`);
  try {
    return [
      ...resumed,
      ...batches,
      ...notesOn(options.pages),
      ...(options.cache?.close() ?? []),
      ...closeFiles(context, options),
    ];
  } catch (error) {
    context.fail(error);
    return [];
  }
}
