// The wording that the HTML and Markdown reports share.
import { formatCount, formatDuration, plural } from '../support/text.js';
import { ACTIVITIES, type Activity, type OriginRow, type Outage, type ReportData } from './report-data.js';

/** Each `phrase` completes the sentence "The time went to …". */
export const ACTIVITY_WORDS: Record<Activity, { label: string; phrase: string }> = {
  limit: { label: 'Your limit', phrase: 'keeping to your limit' },
  pace: { label: 'A learnt pace', phrase: 'keeping to a pace learnt from the server' },
  pause: { label: 'Server pauses', phrase: 'pauses for a refusal or a used-up quota' },
  outage: { label: 'Outages', phrase: 'waiting for a server that was down' },
  backoff: { label: 'Retry delays', phrase: 'delays before retries' },
  slots: { label: 'All slots busy', phrase: 'waiting for a free slot' },
  output: { label: 'Writing results', phrase: 'waiting for results to be written or read' },
  auth: { label: 'Auth command', phrase: 'waiting for the auth command' },
  running: { label: 'Running jobs', phrase: 'waiting for running jobs' },
  pending: { label: 'Pending jobs', phrase: 'waiting for submitted jobs to be done' },
  idle: { label: 'No job to start', phrase: 'waiting for a job to come' },
};
const MIN_MENTIONED_SHARE = 0.1;

export function percentOf(part: number, whole: number): string {
  const percent = whole > 0 ? (100 * part) / whole : 0;
  return percent > 0 && percent < 1 ? '<1%' : `${Math.round(percent)}%`;
}

/** Formats short latencies with a decimal, as `formatDuration` has nothing between 0ms and 1ms. */
export function latencyText(ms: number | undefined): string {
  if (ms === undefined) return '–';
  return ms < 9.95 ? `${Math.round(ms * 10) / 10}ms` : formatDuration(ms);
}

/** The time spent on each activity, longest first. */
export function timeSpent({ timeMs }: ReportData): Array<[Activity, number]> {
  return ACTIVITIES.map((activity): [Activity, number] => [activity, timeMs[activity]])
    .filter(([, ms]) => ms >= 0.5)
    .sort(([, a], [, b]) => b - a);
}

export function headlineOf({ jobs, elapsedMs }: ReportData): string {
  const counts = (['ok', 'fallback', 'failed', 'limited', 'skipped'] as const)
    .filter((outcome) => jobs[outcome] > 0)
    .map((outcome) => `${formatCount(jobs[outcome])} ${outcome}`);
  return `${counts.join(', ') || 'No job ended'} in ${formatDuration(elapsedMs)}`;
}

export function stopOf({ stoppedBy, error, jobs }: ReportData): string | undefined {
  if (stoppedBy === undefined) return undefined;
  const { total = 0, notStarted = 0, ...outcomes } = jobs;
  const cutOff = Object.values(outcomes).reduce((rest, count) => rest - count, total - notStarted);
  const left = [
    notStarted > 0 && `${plural(notStarted, 'job')} not started`,
    cutOff > 0 && `${plural(cutOff, 'job')} cut off`,
  ].filter(Boolean);
  return `Stopped by ${error === undefined ? stoppedBy : 'an error'}${left.length > 0 ? `, with ${left.join(' and ')}` : ''}.`;
}

export function failuresHeadingOf({ jobs }: ReportData): string {
  return jobs.limited > 0 ? 'Jobs that failed or were limited' : 'Jobs that failed';
}

/** One sentence that says where most of the run's time went. */
export function timeSummaryOf(figures: ReportData): string {
  const { elapsedMs } = figures;
  const parts = timeSpent(figures)
    .filter(([, ms]) => ms >= MIN_MENTIONED_SHARE * elapsedMs)
    .slice(0, 3)
    .map(([activity, ms]) => `${ACTIVITY_WORDS[activity].phrase} (${percentOf(ms, elapsedMs)})`);
  const last = parts.pop();
  return last ? `The time went to ${parts.length > 0 ? `${parts.join(', ')} and ` : ''}${last}.` : '';
}

/** Describes an outage, as the rest of a sentence that starts with the origin. */
export function outageText({ fromMs, toMs, gaveUp }: Outage): string {
  return `was down for ${formatDuration(toMs - fromMs)}, from ${formatDuration(fromMs)} into the run${gaveUp ? ', and was given up on' : ''}`;
}

export const ORIGIN_COLUMNS: ReadonlyArray<[heading: string, cell: (row: OriginRow) => string]> = [
  ['Jobs ok', ({ jobs }) => formatCount(jobs.ok)],
  ['Not ok', ({ jobs }) => formatCount(jobs.failed)],
  ['Attempts', ({ attempts: { ok, refused, failed } }) => formatCount(ok + refused + failed)],
  ['Refused', ({ attempts }) => formatCount(attempts.refused)],
  ['Errors', ({ attempts }) => formatCount(attempts.failed)],
  ['Down', ({ downMs }) => (downMs > 0 ? formatDuration(downMs) : '–')],
  ['Median', ({ latency }) => latencyText(latency?.p50Ms)],
  ['p99', ({ latency }) => latencyText(latency?.p99Ms)],
];
