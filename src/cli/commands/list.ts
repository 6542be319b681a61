import { resolve } from 'node:path';
import type { JobList } from '../../input/job-list.js';
import { formatOf, type InputRecord, isTable } from '../../input/records.js';
import { CacheForecast } from '../../list/cache-forecast.js';
import { dryRun } from '../../list/dry-run.js';
import { POLLED, type PrecheckOptions, scanRows } from '../../list/precheck.js';
import { ResumeWarnings } from '../../list/resume-warnings.js';
import { runList } from '../../list/run-list.js';
import { UploadUrls } from '../../list/upload-urls.js';
import { PolledJobs } from '../../meter/polled-jobs.js';
import { Bookmarks } from '../../output/bookmarks.js';
import { FailedFile } from '../../output/failed-file.js';
import { Journal } from '../../output/journal.js';
import { OutputFiles } from '../../output/output-files.js';
import { descriptorLimit, mostJobs } from '../../support/descriptors.js';
import { UsageError } from '../../support/errors.js';
import { hasTerminal, isAttached } from '../../support/terminal.js';
import { batchingOf } from '../batch.js';
import { cacheFilesOf, cacheFor } from '../cache.js';
import { executorsFor } from '../executors.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';
import { sayConfig } from '../invocation.js';
import { isInputFile, jobListOf, outputTargetOf } from '../list-input.js';
import { expectationsOf, liveOutputOf, pagingOf, pickerOf, tableOf } from '../list-output.js';
import { addressesOf, pollingOf } from '../polling.js';
import { jobsOf, reportFor, Session } from '../session.js';
import { passOnJobControl, stopOnSignals } from '../signals.js';

function failedFileOf(
  { settings }: Invocation,
  { sources }: JobList,
  firstRecords: readonly InputRecord[],
): FailedFile | undefined {
  const { failed: path, format } = settings;
  if (path === undefined) return undefined;
  const isInput = isInputFile(path, sources);
  if (isInput && settings.shard)
    throw new UsageError(
      `--failed ${path} would replace the input, and lose the other shards' jobs. Give it another name.`,
    );
  const readsTables = sources.some(({ name }) => isTable(formatOf(name, format)));
  const isPiped = sources.some((source) => source.isPipe);
  return new FailedFile({
    path,
    format,
    nulSeparated: settings.null ?? false,
    readsTables,
    isInput: isInput || isPiped,
    firstRecords,
  });
}

/** Lowers `--jobs`, with a warning, if the process may not open enough files for so many. */
function jobsThatFit({ settings, console }: Invocation, hasCommands: boolean): number {
  const jobs = jobsOf(settings);
  const most = mostJobs(hasCommands);
  if (jobs <= most) return jobs;
  console.say(
    `${most} jobs run at once, not ${jobs}: only ${descriptorLimit()} files may be open. Raise ulimit -n for more.`,
    'yellow',
  );
  return most;
}

/** `run` and `fetch`, which differ only in whether the input may name a command. Returns the exit code. */
export async function runOrFetch(invocation: Invocation, runsCommands: boolean): Promise<number> {
  const { settings, console } = invocation;
  const { resume, json, maxFailures } = settings;
  const list = jobListOf(invocation, runsCommands, (note) => console.say(note, 'yellow'));
  if (!list) {
    invocation.showUsage();
    return EXIT.usage;
  }
  if (resume && settings.failed && resolve(resume) === resolve(settings.failed))
    throw new UsageError('--resume and --failed name the same file. Give each its own.');
  const target = outputTargetOf(settings.output);
  const hasCommands = runsCommands || settings.onRetry !== undefined || settings.fallback !== undefined;
  const terminal =
    hasCommands && isAttached() && hasTerminal() ? (settings.jobs === 1 ? 'shared' : 'withheld') : undefined;
  const expect = expectationsOf(invocation);
  const [picker, pages] = [pickerOf(invocation), pagingOf(invocation)];
  const batching = batchingOf(invocation, list.builder, target === 'files');
  const polling = pollingOf(invocation, list.builder);
  const live = liveOutputOf(invocation, target === 'stdout' && !picker);
  const executors = executorsFor(invocation, {
    live,
    terminal,
    discardsOutput: target === 'nowhere' && !picker && !pages && !polling && !expect && settings.cache === undefined,
  });
  const firstRecords = await list.check();

  const inputs = list.sources.flatMap(({ path }) => path ?? []);
  const cache = await cacheFor(invocation);
  const report = await reportFor(invocation, runsCommands ? 'run' : 'fetch', inputs);
  if (report) report.paging = pages?.counts;
  const reserved = [
    ...inputs,
    resume,
    settings.failed,
    settings.configPath,
    settings.report,
    ...cacheFilesOf(invocation),
  ].filter((path) => path !== undefined);
  const files = target === 'files' ? new OutputFiles(reserved, resume !== undefined) : undefined;
  const tellsRowsApart = json === true || (settings.column?.length ?? 0) > 0;
  const journal =
    resume === undefined
      ? undefined
      : await Journal.open(resume, { readOnly: settings.dryRun ?? false, tellsRowsApart });
  const prechecks: PrecheckOptions = {
    uploadUrls: new UploadUrls(journal),
    files,
    journal,
    builder: list.builder,
    flow: polling ? POLLED : pages && `pages ${pages.maxPages ?? ''}`,
  };
  prechecks.areRowsScanned = await scanRows(list, prechecks);
  prechecks.addresses = journal && addressesOf(journal, polling, list.builder);
  if (settings.dryRun) {
    sayConfig(invocation);
    const hits = cache && new CacheForecast(cache, { picker, expect, pages });
    return (await dryRun(list, prechecks, console, settings, { cache: hits, batching })) > 0 ? EXIT.failed : EXIT.ok;
  }

  const { commands, execute } = executors;
  if (hasCommands) commands.prepare();
  if (polling?.poll || polling?.follow) await executors.loadHttp();
  const bookmarks = pages && journal && new Bookmarks(journal.path, journal.isNew);
  const table = tableOf(invocation, journal);
  const printsResults = target === 'stdout' || json || table !== undefined;
  const resumeWarnings =
    journal &&
    new ResumeWarnings({
      journal,
      console,
      printsResults,
      endsLines: json || !runsCommands || picker !== undefined,
      isTable: table !== undefined,
    });
  const session = await Session.open(invocation, {
    execute,
    jobs: jobsThatFit(invocation, hasCommands),
    sharesTerminal: terminal === 'shared',
    count: () => list.count(),
    report,
  });
  if (batching) session.progress.jobsPerStart = batching.size;
  if (polling) session.progress.polled = new PolledJobs(polling.mostJobs);
  session.progress.watch(executors.transfer);
  const failed = failedFileOf(invocation, list, firstRecords);
  stopOnSignals(session, { kill: () => commands.signalAll('SIGKILL') });
  passOnJobControl(session, (signal) => commands.signalAll(signal));
  const notes = await runList(list, session, {
    ...prechecks,
    executors,
    resumeWarnings,
    failed,
    picker,
    expect,
    table,
    pages,
    bookmarks,
    cache,
    batching,
    polling,
    hasRules: settings.rules.length > 0,
    json,
    live,
    tag: settings.tag,
    maxFailures,
    onResult: report?.recorder?.noteEnd.bind(report.recorder),
    keepOrder: settings.keepOrder && printsResults,
    discardsOutput: target === 'nowhere',
  });
  return session.finish(notes);
}
