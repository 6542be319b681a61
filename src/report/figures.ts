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
  'idle',
] as const;
export type Activity = (typeof ACTIVITIES)[number];

export interface Attempts {
  ok: number;
  refused: number;
  failed: number;
}

/** One stretch of the run. An attempt counts where it started. */
export interface Step extends Attempts {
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

export interface Band {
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

/** All that a report says, and the `.json` report itself. Times count from the run's start. Its text has no credentials. */
export interface Figures {
  version: 1;
  command: string;
  startedAt: string;
  elapsedMs: number;
  exitCode: number;
  stoppedBy?: string;
  error?: string;
  /** The flags that set the pace, as they would be typed. */
  limits: string[];
  /** The tightest limit, where it comes to a number of starts. */
  limit?: { text: string; perSecond: number; periodMs: number };
  /** `total` and `notStarted` are missing if the input was not read to its end. */
  jobs: Record<Outcome, number> & { total?: number; notStarted?: number };
  attempts: Attempts & { started: number; timedOut: number; unauthorized: number };
  /** These add up to `elapsedMs`. */
  timeMs: Record<Activity, number>;
  timeline: { stepMs: number; steps: Step[] };
  outages: { count: number; longest: Outage[] };
  /** Of the attempts that succeeded. */
  latency?: Latency & { bands: Band[] };
  failures: Failure[];
  /** Why attempts were made again. */
  retries: Array<Pick<Failure, 'cause' | 'count'>>;
  origins: OriginRow[];
  tokens?: Tokens;
  pages?: number;
  bytes?: number;
  advice: Advice[];
}
