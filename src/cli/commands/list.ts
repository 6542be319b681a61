import { resolve } from 'node:path';
import type { Result } from '../../engine/result.js';
import type { Entry, JobList } from '../../input/job-list.js';
import { formatOf, type InputRecord, isTable, shownText } from '../../input/records.js';
import { FailedFile } from '../../output/failed-file.js';
import { JobWriter } from '../../output/job-writer.js';
import { Journal } from '../../output/journal.js';
import { OutputFiles } from '../../output/output-files.js';
import { OutputClosed, UsageError } from '../../support/errors.js';
import { dryRun } from '../dry-run.js';
import { executorsFor } from '../executors.js';
import { EXIT } from '../exit-codes.js';
import { Feed } from '../feed.js';
import type { Invocation } from '../invocation.js';
import { isInputFile, jobListOf, outputTargetOf } from '../list-input.js';
import { Session } from '../session.js';
import { stopOnSignals } from '../signals.js';

function failedFileOf(
  { settings }: Invocation,
  { sources }: JobList,
  firsts: readonly InputRecord[],
): FailedFile | undefined {
  const { failed: path, format } = settings;
  if (path === undefined) return undefined;
  const isInput = isInputFile(path, sources);
  if (isInput && settings.shard)
    throw new UsageError(
      `--failed ${path} would replace the input, and lose the other shards' jobs. Give it another name.`,
    );
  const readsTables = sources.some(({ name }) => isTable(formatOf(name, format)));
  return new FailedFile({ path, format, nulSeparated: settings.null ?? false, readsTables, isInput, firsts });
}

/** `run` and `fetch`, which differ only in whether the input can name a command. */
export async function runList(invocation: Invocation, runsCommands: boolean): Promise<number> {
  const { settings, console } = invocation;
  const { resume, json, maxFailures = Number.POSITIVE_INFINITY } = settings;
  const list = jobListOf(invocation, runsCommands, (note) => console.say(note, 'yellow'));
  if (!list) {
    invocation.showUsage();
    return EXIT.usage;
  }
  if (resume && settings.failed && resolve(resume) === resolve(settings.failed))
    throw new UsageError('--resume and --failed name the same file. Give each its own.');
  const executors = executorsFor(invocation);
  const firsts = await list.check();

  const target = outputTargetOf(settings.output);
  const reserved = [...list.sources.map(({ path }) => path), resume, settings.failed, settings.configPath].filter(
    (path) => path !== undefined,
  );
  const files = target === 'files' ? new OutputFiles(reserved, resume !== undefined) : undefined;
  const journal = resume === undefined ? undefined : await Journal.open(resume, settings.dryRun ?? false);
  const screen = { files, journal, builder: list.builder };
  if (settings.dryRun) return dryRun(invocation, list, screen);

  const session = await Session.open(invocation, { execute: executors.execute, count: () => list.count() });
  const { progress, reporter } = session;
  const failed = failedFileOf(invocation, list, firsts);
  const keepOrder = settings.keepOrder && (target === 'stdout' || json);
  const writer = new JobWriter({
    ...screen,
    console,
    json,
    keepOrder,
    failed,
    discardsOutput: target === 'nowhere',
    onEnd(result: Result): void {
      if (session.error instanceof OutputClosed) return;
      progress.noteEnd(result);
      if (progress.counts.failed >= maxFailures && !session.engine.stopped) session.stop('--max-failures', 'finished');
    },
    onPrint({ record, job }: Entry, result: Result): void {
      if (!(session.error instanceof OutputClosed))
        reporter.noteEnd(`${record.source}:${record.line}`, job ?? shownText(record), result);
    },
  });
  stopOnSignals(session, { kill: () => executors.commands.killAll() });
  await new Feed(session, {
    ...screen,
    list,
    writer,
    executors,
    holdsLittle: keepOrder === true && journal !== undefined,
  }).run();
  await writer.finished().catch((error: unknown) => session.fail(error));

  const notes: string[] = [];
  try {
    journal?.close();
    const isWhole = progress.done === progress.total && session.error === undefined;
    const isInPlace = failed?.close(isWhole);
    if (failed && !isInPlace) notes.push(`${settings.failed} is left as it was`);
    else if (failed?.count)
      notes.push(
        `${settings.failed} has the jobs that failed${isWhole ? '' : ', but not those that were not started'}`,
      );
  } catch (error) {
    session.fail(error);
  }
  return session.finish(notes);
}
