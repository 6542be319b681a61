import type { Engine } from '../engine/engine.js';
import type { EngineEvent } from '../engine/receiver.js';
import { describeTask, type Job, type Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import { causeOfAttempt, causeOfResult } from '../meter/causes.js';
import { causeOfFailure } from '../retry/sign.js';
import type { Cancel } from '../support/clock.js';
import { hideValues } from '../support/secrets.js';
import { activityOf } from './activity.js';
import type { Censor } from './censor.js';
import { ACTIVITIES, type Failure, type Figures, type OriginRow } from './figures.js';
import { Histogram } from './histogram.js';
import { Outages } from './outages.js';
import { Ranking, type RowKind } from './ranking.js';
import { Timeline } from './timeline.js';

const MOST_ORIGINS = 50;
const MOST_CAUSES = 20;
const MOST_EXAMPLES = 3;
const LONGEST_KEY = 300;
/** The engine is looked at this often: after a thousandth of the run so far, within bounds. */
const LOOK = { share: 0.001, soonestMs: 10, latestMs: 1000 };
const GOLDEN_RATIO = 1.618_033_988_75;

type Tally = Pick<OriginRow, 'jobs' | 'attempts' | 'downMs'> & { durations: Histogram };
export type Recorded = Pick<
  Figures,
  'elapsedMs' | 'attempts' | 'timeMs' | 'timeline' | 'outages' | 'latency' | 'failures' | 'retries' | 'origins'
>;

const ORIGIN_ROW: RowKind<Tally> = {
  create: (): Tally => ({
    jobs: { ok: 0, failed: 0 },
    attempts: { ok: 0, refused: 0, failed: 0 },
    downMs: 0,
    durations: new Histogram(),
  }),
  weightOf: ({ jobs, attempts }: Tally): number => attempts.ok + attempts.refused + attempts.failed + jobs.failed,
  absorb(sum: Tally, row: Tally): void {
    for (const key of ['ok', 'failed'] as const) sum.jobs[key] += row.jobs[key];
    for (const key of ['ok', 'refused', 'failed'] as const) sum.attempts[key] += row.attempts[key];
    sum.downMs += row.downMs;
    sum.durations.absorb(row.durations);
  },
};

const CAUSE_ROW: RowKind<Failure> = {
  create: (): Failure => ({ cause: '', count: 0, examples: [] }),
  weightOf: ({ count }: Failure): number => count,
  absorb(sum: Failure, row: Failure): void {
    sum.count += row.count;
    sum.examples.push(...row.examples.slice(0, Math.min(1, MOST_EXAMPLES - sum.examples.length)));
  },
};

function originOf(task: Task): string {
  return task.kind === 'http' ? task.origin.slice(0, LONGEST_KEY) : 'commands';
}

function causesOf(ranking: Ranking<Failure>): Failure[] {
  return ranking.top(MOST_CAUSES, 'other causes').map(([key, row]) => ({ ...row, cause: row.cause || key }));
}

/** Watches a run, in bounded memory. Attempts and jobs are counted, and what the time goes to is sampled. */
export class Recorder {
  private readonly attempts = { started: 0, ok: 0, refused: 0, failed: 0, timedOut: 0, unauthorized: 0 };
  private readonly durations = new Histogram();
  private readonly origins = new Ranking(ORIGIN_ROW);
  private readonly failures = new Ranking(CAUSE_ROW);
  private readonly retries = new Ranking(CAUSE_ROW);
  private readonly timeline: Timeline;
  private readonly outages: Outages;
  private readonly startedAt: number;
  private lookedAtMs = 0;
  private looks = 0;
  private cancelLook: Cancel | undefined;

  /** `periodMs` is that of the limit that the starts are held against. */
  constructor(
    private readonly engine: Engine,
    private readonly censor: Censor,
    periodMs?: number,
  ) {
    this.startedAt = engine.clock.now();
    this.timeline = new Timeline(periodMs);
    this.outages = new Outages(this.startedAt, ({ origin, fromMs, toMs }) => {
      this.origins.rowOf(origin).downMs += toMs - fromMs;
    });
    this.lookLater();
  }

  noteEvent(event: EngineEvent): void {
    if (event.type === 'start') {
      this.attempts.started += 1;
      this.timeline.at(event.permit.grantedAt - this.startedAt).starts += 1;
    } else if (event.type === 'tried') {
      this.noteTried(event);
    }
  }

  /** `place` and `job` are as for the line on stderr. */
  noteEnd(place: string, job: Job | string, result: Result): void {
    const { outcome, error = '' } = result;
    if (outcome === 'skipped') return;
    const isFailure = outcome === 'failed' || outcome === 'limited';
    const subject = typeof job === 'string' ? job : job.task;
    if (typeof subject !== 'string') this.origins.rowOf(originOf(subject)).jobs[isFailure ? 'failed' : 'ok'] += 1;
    if (!isFailure) return;
    const { examples } = this.count(this.failures, causeOfResult(result), subject);
    if (examples.length >= MOST_EXAMPLES) return;
    const label = typeof subject === 'string' ? subject : describeTask(subject);
    const shown = (text: string): string =>
      this.censor(typeof job === 'string' ? text : hideValues(text, job.secrets ?? []), subject);
    examples.push({ place: this.censor(place), job: shown(label), error: shown(error) });
  }

  finish(): Recorded {
    const { attempts, durations, outages, censor } = this;
    this.cancelLook?.();
    this.look(true);
    const { stepMs, steps } = this.timeline;
    const { latency } = durations;
    const spent = ACTIVITIES.map((each) => [each, steps.reduce((sum, { timeMs }) => sum + (timeMs[each] ?? 0), 0)]);
    return {
      elapsedMs: this.lookedAtMs,
      attempts,
      timeMs: Object.fromEntries(spent),
      timeline: { stepMs, steps },
      outages: {
        count: outages.count,
        longest: outages.longest.map((outage) => ({ ...outage, origin: censor(outage.origin) })),
      },
      latency: latency && { ...latency, bands: durations.bands },
      failures: causesOf(this.failures),
      retries: causesOf(this.retries).map(({ cause, count }) => ({ cause, count })),
      origins: this.origins
        .top(MOST_ORIGINS, 'other origins')
        .map(([origin, { durations, ...row }]) => ({ origin: censor(origin), ...row, latency: durations.latency })),
    };
  }

  private noteTried(event: Extract<EngineEvent, { type: 'tried' }>): void {
    const { task, attempt, verdict, permit, durationMs, trouble, goesAgain } = event;
    const origin = originOf(task);
    const tally = this.origins.rowOf(origin);
    const step = this.timeline.at(permit.grantedAt - this.startedAt);
    for (const counts of [this.attempts, tally.attempts, step]) counts[verdict] += 1;
    if (verdict === 'ok') {
      this.durations.add(durationMs);
      tally.durations.add(durationMs);
      return;
    }
    if (attempt.fault === 'timeout') this.attempts.timedOut += 1;
    if (attempt.reply?.status === 401) this.attempts.unauthorized += 1;
    if (goesAgain) this.count(this.retries, causeOfAttempt(attempt, task) || 'it said that it was throttled', task);
    const now = this.engine.clock.now();
    if (trouble)
      this.outages.note(trouble, origin, permit.grantedAt, now, () => this.censor(causeOfFailure(attempt), task));
  }

  private count(ranking: Ranking<Failure>, cause: string, subject: Task | string): Failure {
    const row = ranking.rowOf(cause.slice(0, LONGEST_KEY));
    if (row.count++ === 0) row.cause = this.censor(cause, subject) || 'no cause given';
    return row;
  }

  private look(isEnd: boolean): void {
    const now = this.engine.clock.now();
    const { started, ok, refused, failed } = this.attempts;
    const activity = activityOf(this.engine, this.outages.review(now, isEnd), started - ok - refused - failed);
    this.timeline.spend(activity, this.lookedAtMs, now - this.startedAt);
    this.lookedAtMs = now - this.startedAt;
  }

  private lookLater(): void {
    const { clock } = this.engine;
    const gapMs = Math.min(LOOK.latestMs, Math.max(LOOK.soonestMs, LOOK.share * this.lookedAtMs));
    // Even gaps could fall in step with an even pace, and always see the same.
    const spread = 0.5 + ((this.looks++ * GOLDEN_RATIO) % 1);
    const onDue = (): void => {
      this.look(false);
      this.lookLater();
    };
    this.cancelLook = clock.at(clock.now() + gapMs * spread, onDue, { background: true });
  }
}
