import type { Settings } from '../config/settings.js';
import { type DiscoveredLimit, flagsOf } from '../servers/discovered-limit.js';
import { formatCount, formatDuration, plural } from '../support/text.js';
import type { Advice, ReportData } from './report-data.js';
import { percentOf } from './words.js';

/**
 * A higher `--jobs` is suggested only if the run and its jobs took at least these times. A shorter run has nothing to
 * gain, and faster jobs are limited by this machine and not by `--jobs`.
 */
const MIN_RUN_MS = 1000;
const MIN_JOB_MS = 50;
/** The share of the run for which all slots must have been busy. */
const MIN_BUSY_SHARE = 0.4;
const HEADROOM = 1.25;
const MAX_GROWTH = 4;
const NEAR_TIMEOUT = 0.7;

export interface Evidence extends Omit<ReportData, 'advice'> {
  settings: Settings;
  slots: number;
  discoveredLimits: readonly DiscoveredLimit[];
}

function useLearntLimits({ discoveredLimits }: Evidence): Advice[] {
  return discoveredLimits.map((discovered) => ({
    flags: flagsOf(discovered),
    why: discovered.isGiven
      ? `${discovered.name} refused a burst, and took an even pace.`
      : `This is what ${discovered.name} turned out to allow. Given from the start, it need not be found again.`,
  }));
}

function addSlots({
  timeMs,
  elapsedMs,
  attempts,
  latency,
  limit,
  slots,
  settings,
  discoveredLimits,
}: Evidence): Advice[] {
  // `-j 1`, `--slots` or a per-host limit is a deliberate choice.
  const isChosen =
    slots === 1 ||
    (settings.slots ?? settings.jobsPerHost) !== undefined ||
    settings.rules.some((rule) => rule.jobsPerHost);
  const isStrained =
    attempts.refused + attempts.timedOut + discoveredLimits.length > 0 || attempts.failed > attempts.ok / 10;
  if (isChosen || isStrained || !latency || latency.p50Ms < MIN_JOB_MS) return [];
  if (elapsedMs < MIN_RUN_MS || timeMs.slots < MIN_BUSY_SHARE * elapsedMs) return [];
  const needed = limit ? Math.ceil((HEADROOM * limit.perSecond * latency.meanMs) / 1000) : 2 * slots;
  if (needed <= slots) return [];
  const why = `All ${slots} slots were busy for ${percentOf(timeMs.slots, elapsedMs)} of the time, and nothing was refused.`;
  return [{ flags: `--jobs ${Math.min(needed, MAX_GROWTH * slots)}`, why }];
}

function allowMoreTime({ attempts: { timedOut }, latency, settings: { timeout } }: Evidence): Advice[] {
  // If every success was far faster, the attempts that timed out had hung, and more time would not have helped.
  if (!timeout || timedOut === 0 || !latency || latency.maxMs < NEAR_TIMEOUT * timeout) return [];
  const why = `${plural(timedOut, 'attempt')} timed out, and one that succeeded took ${formatDuration(latency.maxMs)}.`;
  return [{ flags: `--timeout ${Math.ceil((2 * timeout) / 1000)}s`, why }];
}

function renewToken({ failures, origins, settings }: Evidence): Advice[] {
  const hasExpired = failures.some(({ cause }) => /^not sent.*\b401\b/.test(cause));
  const [only] = origins;
  if (!hasExpired || origins.length > 1 || !only?.attempts.ok) return [];
  if (settings.authCommand || settings.rules.some((rule) => rule.authCommand)) return [];
  const why = `After ${plural(only.attempts.ok, 'good answer')}, the credential got only HTTP 401. A command can renew it.`;
  return [{ flags: '--auth-command CMD', why }];
}

function keepJournal({ command, jobs, stoppedBy, settings }: Evidence): Advice[] {
  const isUnfinished = jobs.failed + jobs.limited > 0 || (stoppedBy !== undefined && jobs.notStarted !== 0);
  if (command === 'proxy' || !isUnfinished || jobs.ok === 0 || settings.resume) return [];
  if (settings.failed && !stoppedBy) return [];
  return [
    {
      flags: '--resume FILE',
      why: `With a journal, a second run would skip the ${formatCount(jobs.ok)} that succeeded.`,
    },
  ];
}

/** Suggests flags for the next run. Each suggestion is made only if this run gave evidence for it. */
export function adviceFor(evidence: Evidence): Advice[] {
  return [useLearntLimits, addSlots, allowMoreTime, renewToken, keepJournal].flatMap((advise) => advise(evidence));
}
