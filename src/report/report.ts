import type { Settings } from '../config/settings.js';
import type { Engine } from '../engine/engine.js';
import type { Limit } from '../limiter/limit.js';
import type { Progress } from '../meter/progress.js';
import type { DiscoveredLimit } from '../servers/discovered-limit.js';
import { adviceFor } from './advice.js';
import { ownFilesOf } from './own-files.js';
import { Recorder } from './recorder.js';
import { type Redactor, redactorFor } from './redactor.js';
import type { ReportData } from './report-data.js';
import { ReportFile } from './report-file.js';

export interface Run {
  engine: Engine;
  progress: Progress;
}

export interface Ending extends Pick<ReportData, 'exitCode' | 'stoppedBy' | 'error'> {
  discoveredLimits: readonly DiscoveredLimit[];
}

function flagOf({ kind, text }: Limit): string {
  return `${kind === 'pace' ? '--rate' : '--limit'} ${text}`;
}

/** The limit to draw on the chart. A limit for each host can be drawn as one line only if the run had one host. */
function limitOf({ limit }: Progress, origins: number): ReportData['limit'] {
  if (!limit || typeof limit.cost !== 'number' || limit.cost === 0 || limit.settle) return undefined;
  const { text, count, periodMs, cost, per } = limit;
  const isOneBudget = per === undefined || (origins === 1 && (per === 'host' || per === 'origin'));
  return isOneBudget ? { text, perSecond: (1000 * count) / periodMs / cost, periodMs } : undefined;
}

/** Makes the file of `--report`: checks its path before the run, records the run, and writes the file at its end. */
export class Report {
  recorder: Recorder | undefined;
  /** The run's count of pages, if it follows them. */
  paging: { pages: number } | undefined;
  private readonly file: ReportFile;
  private readonly redact: Redactor;
  private readonly startedAt = new Date().toISOString();

  constructor(
    path: string,
    private readonly command: string,
    private readonly settings: Settings,
    inputs: readonly string[] = [],
  ) {
    this.file = new ReportFile(path, ownFilesOf(settings, inputs, process.argv));
    this.redact = redactorFor(settings);
  }

  watch({ engine, progress }: Run): void {
    this.recorder = new Recorder(
      engine,
      progress.clock,
      this.redact,
      progress.limit?.periodMs,
      () => progress.polled?.pending,
    );
  }

  /** Only the first call writes. It waits for nothing, so that it can be called as the process exits. */
  write({ engine, progress }: Run, { exitCode, stoppedBy, error, discoveredLimits }: Ending): void {
    const { command, settings, startedAt, redact } = this;
    const recorded = this.recorder?.finish();
    this.recorder = undefined;
    if (!recorded) return;
    const { counts, total, done, tokens, bytes, polled } = progress;
    const { running, slots } = engine.snapshot();
    const notStarted = total === undefined ? undefined : Math.max(0, total - done - running);
    const figures: Omit<ReportData, 'advice'> = {
      version: 1,
      command,
      startedAt,
      exitCode,
      stoppedBy,
      error: error && redact(error),
      limits: settings.limits.map((limit) => redact(flagOf(limit))),
      limit: limitOf(progress, recorded.origins.length),
      jobs: { ...counts, total, notStarted },
      tokens: tokens?.used.total ? tokens.used : undefined,
      pages: this.paging?.pages,
      polling: polled && {
        polls: polled.polls,
        mostPending: polled.mostPending,
        pending: polled.left + polled.pending,
      },
      cached: progress.cached || undefined,
      bytes: bytes?.size,
      ...recorded,
    };
    const advice = adviceFor({ ...figures, settings, slots, discoveredLimits });
    this.file.write({ ...figures, advice: advice.map(({ flags, why }) => ({ flags, why: redact(why) })) });
  }
}
