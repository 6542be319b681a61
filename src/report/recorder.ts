import type { Engine } from '../engine/engine.js';
import type { AttemptEvent, JobEvent } from '../engine/events.js';
import { describeTask, type Job, type Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import { causeOfAttempt, causeOfResult } from '../meter/causes.js';
import { causeOfFailure } from '../retry/health-signal.js';
import type { Cancel, Clock } from '../support/clock.js';
import { hideValues } from '../support/secrets.js';
import { activityOf } from './activity.js';
import { Histogram } from './histogram.js';
import { OutageTracker } from './outages.js';
import type { Redactor } from './redactor.js';
import { ACTIVITIES, type Failure, type OriginRow, type ReportData } from './report-data.js';
import { Timeline } from './timeline.js';
import { type RowKind, TopRows } from './top-rows.js';

const MAX_ORIGINS = 50;
const MAX_CAUSES = 20;
const MAX_EXAMPLES = 3;
const MAX_KEY = 300;
/** The engine's state is sampled after each thousandth of the run so far, within these bounds. */
const SAMPLING = { share: 0.001, soonestMs: 10, latestMs: 1000 };
const GOLDEN_RATIO = 1.618_033_988_75;

type OriginCounts = Pick<OriginRow, 'jobs' | 'attempts' | 'downMs'> & { durations: Histogram };
export type Recorded = Pick<
  ReportData,
  'elapsedMs' | 'attempts' | 'timeMs' | 'timeline' | 'outages' | 'latency' | 'failures' | 'retries' | 'origins'
>;

const ORIGIN_ROW: RowKind<OriginCounts> = {
  create: (): OriginCounts => ({
    jobs: { ok: 0, failed: 0 },
    attempts: { ok: 0, refused: 0, failed: 0 },
    downMs: 0,
    durations: new Histogram(),
  }),
  weightOf: ({ jobs, attempts }: OriginCounts): number =>
    attempts.ok + attempts.refused + attempts.failed + jobs.failed,
  merge(sum: OriginCounts, row: OriginCounts): void {
    for (const key of ['ok', 'failed'] as const) sum.jobs[key] += row.jobs[key];
    for (const key of ['ok', 'refused', 'failed'] as const) sum.attempts[key] += row.attempts[key];
    sum.downMs += row.downMs;
    sum.durations.merge(row.durations);
  },
};

const CAUSE_ROW: RowKind<Failure> = {
  create: (): Failure => ({ cause: '', count: 0, examples: [] }),
  weightOf: ({ count }: Failure): number => count,
  merge(sum: Failure, row: Failure): void {
    sum.count += row.count;
    sum.examples.push(...row.examples.slice(0, Math.min(1, MAX_EXAMPLES - sum.examples.length)));
  },
};

function originOf(task: Task): string {
  return task.kind === 'http' ? task.origin.slice(0, MAX_KEY) : 'commands';
}

function causesOf(ranking: TopRows<Failure>): Failure[] {
  return ranking.top(MAX_CAUSES, 'other causes').map(([key, row]) => ({ ...row, cause: row.cause || key }));
}

/** Collects the figures of `--report` in bounded memory. It counts attempts and jobs, and samples what the run waits for. */
export class Recorder {
  private readonly attempts = { started: 0, ok: 0, refused: 0, failed: 0, timedOut: 0, unauthorized: 0 };
  private readonly durations = new Histogram();
  private readonly origins = new TopRows(ORIGIN_ROW);
  private readonly failures = new TopRows(CAUSE_ROW);
  private readonly retries = new TopRows(CAUSE_ROW);
  private readonly timeline: Timeline;
  private readonly outages: OutageTracker;
  private readonly startedAt: number;
  private sampledAtMs = 0;
  private samples = 0;
  private cancelSample: Cancel | undefined;

  /** `periodMs` is the period of the limit that the report's chart compares the rate with. */
  constructor(
    private readonly engine: Engine,
    private readonly clock: Clock,
    private readonly redact: Redactor,
    periodMs?: number,
    private readonly countPending?: () => number | undefined,
  ) {
    this.startedAt = clock.now();
    this.timeline = new Timeline(periodMs);
    this.outages = new OutageTracker(this.startedAt, ({ origin, fromMs, toMs }) => {
      this.origins.rowOf(origin).downMs += toMs - fromMs;
    });
    engine.on('job', (event) => this.noteEvent(event));
    this.sampleLater();
  }

  private noteEvent(event: JobEvent): void {
    if (event.type === 'start') {
      this.attempts.started += 1;
      this.timeline.at(event.permit.grantedAt - this.startedAt).starts += 1;
    } else if (event.type === 'attempt') {
      this.noteAttempt(event);
    }
  }

  /** `place` is the job's file and line. `job` is the line's text if it was no valid job. */
  noteEnd(place: string, job: Job | string, result: Result): void {
    const { outcome, error = '' } = result;
    if (outcome === 'skipped') return;
    const isFailure = outcome === 'failed' || outcome === 'limited';
    const subject = typeof job === 'string' ? job : job.task;
    if (typeof subject !== 'string') this.origins.rowOf(originOf(subject)).jobs[isFailure ? 'failed' : 'ok'] += 1;
    if (!isFailure) return;
    const { examples } = this.count(this.failures, causeOfResult(result), subject);
    if (examples.length >= MAX_EXAMPLES) return;
    const label = typeof subject === 'string' ? subject : describeTask(subject);
    const shown = (text: string): string =>
      this.redact(typeof job === 'string' ? text : hideValues(text, job.secrets ?? []), subject);
    examples.push({ place: this.redact(place), job: shown(label), error: shown(error) });
  }

  finish(): Recorded {
    const { attempts, durations, outages, redact } = this;
    this.cancelSample?.();
    this.sample(true);
    const { stepMs, steps } = this.timeline;
    const { latency } = durations;
    const spent = ACTIVITIES.map((each) => [each, steps.reduce((sum, { timeMs }) => sum + (timeMs[each] ?? 0), 0)]);
    return {
      elapsedMs: this.sampledAtMs,
      attempts,
      timeMs: Object.fromEntries(spent),
      timeline: { stepMs, steps },
      outages: {
        count: outages.count,
        longest: outages.longest.map((outage) => ({ ...outage, origin: redact(outage.origin) })),
      },
      latency: latency && { ...latency, bands: durations.bands },
      failures: causesOf(this.failures),
      retries: causesOf(this.retries).map(({ cause, count }) => ({ cause, count })),
      origins: this.origins
        .top(MAX_ORIGINS, 'other origins')
        .map(([origin, { durations, ...row }]) => ({ origin: redact(origin), ...row, latency: durations.latency })),
    };
  }

  private noteAttempt(event: AttemptEvent): void {
    const { task, attempt, verdict, permit, durationMs, failureStreak, continues } = event;
    const origin = originOf(task);
    const row = this.origins.rowOf(origin);
    const step = this.timeline.at(permit.grantedAt - this.startedAt);
    for (const counts of [this.attempts, row.attempts, step]) counts[verdict] += 1;
    if (verdict === 'ok') {
      this.durations.add(durationMs);
      row.durations.add(durationMs);
      return;
    }
    if (attempt.fault === 'timeout') this.attempts.timedOut += 1;
    if (attempt.reply?.status === 401) this.attempts.unauthorized += 1;
    if (continues) this.count(this.retries, causeOfAttempt(attempt, task) || 'it said that it was throttled', task);
    const now = this.clock.now();
    if (failureStreak)
      this.outages.note(failureStreak, origin, permit.grantedAt, now, () => this.redact(causeOfFailure(attempt), task));
  }

  private count(ranking: TopRows<Failure>, cause: string, subject: Task | string): Failure {
    const row = ranking.rowOf(cause.slice(0, MAX_KEY));
    if (row.count++ === 0) row.cause = this.redact(cause, subject) || 'no cause given';
    return row;
  }

  private sample(isEnd: boolean): void {
    const now = this.clock.now();
    const { started, ok, refused, failed } = this.attempts;
    const isDown = this.outages.review(now, isEnd);
    const activity = activityOf(this.engine.snapshot(), isDown, started - ok - refused - failed, this.countPending?.());
    this.timeline.spend(activity, this.sampledAtMs, now - this.startedAt);
    this.sampledAtMs = now - this.startedAt;
  }

  private sampleLater(): void {
    const { clock } = this;
    const gapMs = Math.min(SAMPLING.latestMs, Math.max(SAMPLING.soonestMs, SAMPLING.share * this.sampledAtMs));
    // Evenly spaced samples could fall in step with an even rate of requests, and always see the same state.
    const spread = 0.5 + ((this.samples++ * GOLDEN_RATIO) % 1);
    const onDue = (): void => {
      this.sample(false);
      this.sampleLater();
    };
    this.cancelSample = clock.at(clock.now() + gapMs * spread, onDue, { background: true });
  }
}
