import type { Outcome } from '../job/result.js';
import type { Tokens } from '../job/signals.js';

/** What a run is doing, or waiting for, at one moment. */
export const ACTIVITIES = [
  'limit',
  'pace',
  'pause',
  'outage',
  'backoff',
  'slots',
  'output',
  'auth',
  'running',
  'pending',
  'idle',
] as const;
export type Activity = (typeof ACTIVITIES)[number];

export interface Attempts {
  ok: number;
  refused: number;
  failed: number;
}

/** One interval of the run's timeline. An attempt is counted in the interval in which it started. */
export interface TimelineStep extends Attempts {
  starts: number;
  timeMs: Partial<Record<Activity, number>>;
}

export interface Latency {
  count: number;
  meanMs: number;
  p50Ms: number;
  p90Ms: number;
  p99Ms: number;
  maxMs: number;
}

/** One bar of the latency histogram. */
export interface LatencyBucket {
  fromMs: number;
  toMs: number;
  count: number;
}

export interface Outage {
  origin: string;
  cause: string;
  fromMs: number;
  toMs: number;
  gaveUp: boolean;
}

/** A failed job, shown as an example of its cause. `place` is its input file and line. */
export interface Example {
  place: string;
  job: string;
  error: string;
}

export interface Failure {
  cause: string;
  count: number;
  examples: Example[];
}

export interface OriginRow {
  origin: string;
  jobs: { ok: number; failed: number };
  attempts: Attempts;
  downMs: number;
  latency?: Latency;
}

export interface Advice {
  flags: string;
  why: string;
}

/**
 * The data of a report, which is also the format of the `.json` report: don't rename fields. Times are measured from
 * the run's start. No text in it contains credentials.
 */
export interface ReportData {
  version: 1;
  command: string;
  startedAt: string;
  elapsedMs: number;
  exitCode: number;
  stoppedBy?: string;
  error?: string;
  /** The flags that set the rate, as the user would type them. */
  limits: string[];
  /** The tightest limit, if it can be expressed as a number of starts. */
  limit?: { text: string; perSecond: number; periodMs: number };
  /** `total` and `notStarted` are missing if the input was not read to its end. */
  jobs: Record<Outcome, number> & { total?: number; notStarted?: number };
  attempts: Attempts & { started: number; timedOut: number; unauthorized: number };
  /** The time spent on each activity. The values add up to `elapsedMs`. */
  timeMs: Record<Activity, number>;
  timeline: { stepMs: number; steps: TimelineStep[] };
  outages: { count: number; longest: Outage[] };
  /** The latency of the successful attempts. */
  latency?: Latency & { bands: LatencyBucket[] };
  failures: Failure[];
  /** The causes of retries. */
  retries: Array<Pick<Failure, 'cause' | 'count'>>;
  origins: OriginRow[];
  tokens?: Tokens;
  pages?: number;
  /** For jobs that are polled: the polls, the most jobs that were pending at once, and those that were left so. */
  polling?: { polls: number; mostPending: number; pending: number };
  /** How many jobs got their answer from the cache, if any did. */
  cached?: number;
  bytes?: number;
  advice: Advice[];
}
