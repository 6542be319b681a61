import type { Wait } from '../../job/wait.js';
import { formatDuration } from '../../support/text.js';
import type { WatchOptions } from './failure-watch.js';
import { FailureWatch, MIN_IN_ROW } from './failure-watch.js';
import type { HealthProbe } from './health-probe.js';
import type { FailureStreak, Fault, HealthSignal, JobHealth } from './job-health.js';

export const USUAL_LONGEST_OUTAGE_MS = 600_000;
/** Failures that end sooner than this were probably random, and need no slow start afterwards. */
const MIN_OUTAGE_MS = 2000;
const MIN_GAP_MS = 100;
const MAX_GAP_MS = 30_000;
/**
 * The gap between probes, as a fraction of the outage so far. It is also the most time that is lost once the server is
 * back.
 */
const GAP_SHARE = 1 / 3;
/** After this many failed probes, the server counts as down, and that is given as the reason why its jobs wait. */
const PROBES_TO_CALL_DOWN = 3;
/** After this many failed probes, the probes are taken to have sampled the whole list. */
const PROBES_TO_COVER = 8;
/**
 * A 500 is most often the job's fault, so a server that has returned nothing else gets this many probes, in quick
 * succession.
 */
const PROBES_FOR_BAD_JOBS = 24;
/**
 * Bad jobs at the end of a list look just like an outage. If at most this many jobs are left, the wait is shortened to
 * `TAIL_MS` plus `TAIL_MS_PER_JOB` for each.
 */
const MAX_TAIL = 200;
const TAIL_MS_PER_JOB = 200;
const TAIL_MS = { job: 20_000, either: 120_000, server: Number.POSITIVE_INFINITY };

export interface OutageOptions extends WatchOptions {
  /** `--max-outage`, if it was given. */
  maxOutageMs: number | undefined;
  /**
   * Treat failures as an outage even if the server has never answered and only one job has failed. Set when callers
   * have asked to be held through outages.
   */
  trustsServer: boolean;
  /** `--max-wait`, if it was given. It shortens the default wait for an outage. */
  maxWaitMs?: number;
  onNotice(message: string): void;
  /** Called when the server is back after an outage. */
  onBack(roundTripMs: number): void;
}

/** Facts about a failed attempt that decide whether to start probing. */
export interface FailureFacts {
  /** The job has no retries left, but could be sent again if this is an outage. */
  isOutOfRetries: boolean;
  /**
   * The failure is a 503 that may be random: the server has served other requests, and is not refusing many in a row.
   */
  isStray: boolean;
}

type Down = Extract<HealthSignal, { kind: 'down' }>;

/**
 * Watches a server's network errors, timeouts and 5xx. After several in a row it holds the jobs and probes with growing
 * gaps, until the server is back or `--max-outage` runs out.
 */
export class OutageWatch extends FailureWatch {
  /** The start times of the first and the latest request that the server answered properly. */
  private answered: { since: number; latest: number } | undefined;
  private last: Down = { kind: 'down', cause: '', scope: 'either' };
  private isAnnounced = false;
  private isOverdue = false;
  /** The wait for the last jobs of the list has run out, so further failures count as the jobs' own. */
  private isTailOver = false;

  constructor(protected override readonly options: OutageOptions) {
    super('down', options);
  }

  get hasAnswered(): boolean {
    return this.answered !== undefined || this.options.trustsServer;
  }

  failed(job: JobHealth, signal: Down, startedAt: number, { isOutOfRetries, isStray }: FailureFacts): void {
    const { clock } = this.options;
    if (!this.healthProbe && signal.scope !== 'server' && this.isJobsOwnFailure(job, startedAt)) return;
    this.last = signal;
    const now = clock.now();
    const nextAt = Math.min(now + Math.max(this.gapMs(), signal.retryAfterMs ?? 0), this.deadline);
    // The deadline changes with the number of waiting jobs, so decide now whether this probe was the last.
    if (job.probeFor) this.isOverdue = startedAt >= this.deadline;
    const streak = this.recordFailure(job, nextAt);
    if (this.healthProbe) this.announce(this.healthProbe);
    else if ((isOutOfRetries || (streak.failures >= this.threshold && !isStray)) && this.canProbe(streak))
      this.startProbing(streak);
    streak.holdsJobs = this.isProbing && this.hasAnswered;
  }

  override succeeded(job: JobHealth, startedAt: number): void {
    const { healthProbe, streak, options } = this;
    this.answered ??= { since: startedAt, latest: startedAt };
    this.answered.latest = Math.max(this.answered.latest, startedAt);
    this.isTailOver = false;
    const wasAnnounced = this.isAnnounced;
    if (healthProbe && streak && startedAt >= healthProbe.beganAt && healthProbe.failedProbes >= PROBES_TO_CALL_DOWN) {
      if (startedAt - streak.since > MIN_OUTAGE_MS) options.onBack(options.clock.now() - startedAt);
      if (wasAnnounced)
        options.onNotice(`${options.name} is back after ${formatDuration(options.clock.now() - streak.since)}`);
    }
    super.succeeded(job, startedAt);
  }

  protected override close(fault: Fault): void {
    this.isAnnounced = false;
    this.isOverdue = false;
    super.close(fault);
  }

  protected override faultAfter(healthProbe: HealthProbe | undefined): Fault {
    return healthProbe && this.last.scope === 'server' ? 'server' : super.faultAfter(healthProbe);
  }

  /** If the server has never answered, the jobs that failed first are not held: their own retries bound the wait. */
  protected override letsPass(job: JobHealth): boolean {
    return !this.hasAnswered && job.streak === this.streak;
  }

  protected override gapMs(): number {
    if (this.seeksGoodJob) return MIN_GAP_MS;
    // A server that has never answered gets a fixed number of probes, so a late first one must not stretch them all.
    const since = this.hasAnswered ? this.healthProbe?.beganAt : this.healthProbe?.firstProbedAt;
    const lastedMs = this.options.clock.now() - (since ?? Number.POSITIVE_INFINITY);
    return Math.min(MAX_GAP_MS, Math.max(MIN_GAP_MS, GAP_SHARE * lastedMs));
  }

  protected override waitFor(healthProbe: HealthProbe, streak: FailureStreak): Wait {
    if (healthProbe.failedProbes < PROBES_TO_CALL_DOWN) return super.waitFor(healthProbe, streak);
    const isTimed = !healthProbe.isProbing && this.hasAnswered;
    const until = isTimed ? healthProbe.dueAt : Number.POSITIVE_INFINITY;
    return { cause: 'outage', until, since: streak.since, reason: `${this.options.name} is down` };
  }

  protected wantsProbe(healthProbe: HealthProbe, streak: FailureStreak): boolean {
    const { name, clock } = this.options;
    if (!this.hasAnswered) {
      if (
        healthProbe.failedProbes < PROBES_TO_COVER ||
        (this.seeksGoodJob && this.hasUntried) ||
        (this.last.scope === 'job' && this.awaitsList(healthProbe))
      )
        return true;
      if (streak.endedJobs >= Math.min(MIN_IN_ROW, streak.jobs))
        this.giveUp(healthProbe, streak, `${name} has failed every request (${this.last.cause})`);
      return false;
    }
    if (healthProbe.failedProbes < PROBES_TO_CALL_DOWN || !(this.isOverdue || healthProbe.probedAt >= this.deadline))
      return true;
    if (this.deadline < streak.since + this.longestMs) {
      this.isTailOver = true;
      this.close('jobs');
    } else {
      const lasted = formatDuration(clock.now() - streak.since);
      this.giveUp(
        healthProbe,
        streak,
        `${name} has been down for ${lasted} (${this.last.cause}), the longest that --max-outage allows`,
      );
    }
    return false;
  }

  /** Whether the server has returned only 500s so far, which suggests bad jobs more than an outage. */
  private get seeksGoodJob(): boolean {
    return (
      !this.hasAnswered && this.last.scope === 'job' && (this.healthProbe?.failedProbes ?? 0) < PROBES_FOR_BAD_JOBS
    );
  }

  private get longestMs(): number {
    const { maxOutageMs, maxWaitMs = USUAL_LONGEST_OUTAGE_MS } = this.options;
    return maxOutageMs ?? Math.min(USUAL_LONGEST_OUTAGE_MS, Math.max(MAX_GAP_MS, maxWaitMs));
  }

  /**
   * When to stop waiting for the server. The last jobs of a list get a shorter wait, but at least as long as the run
   * had lasted before the failures.
   */
  private get deadline(): number {
    const { waiting, maxOutageMs, expectsMore } = this.options;
    if (!this.streak || !this.answered) return (this.streak?.since ?? Number.POSITIVE_INFINITY) + this.longestMs;
    const { since } = this.streak;
    const isTail = maxOutageMs === undefined && !expectsMore() && waiting.size <= MAX_TAIL;
    const tailMs = Math.max(TAIL_MS[this.last.scope] + TAIL_MS_PER_JOB * waiting.size, since - this.answered.since);
    return since + Math.min(this.longestMs, isTail ? tailMs : Number.POSITIVE_INFINITY);
  }

  /**
   * Whether the failure is known to be the job's own: the job has failed before while other jobs succeeded, or a later
   * request was served.
   */
  private isJobsOwnFailure(job: JobHealth, startedAt: number): boolean {
    if (job.failsAlone('down')) return true;
    const isOvertaken = startedAt < (this.answered?.latest ?? startedAt);
    // None of the jobs that failed with this one has succeeded since, and no untried job is left to probe with.
    const failsAgain = job.streak?.fault === 'unclear' && !this.hasUntried;
    if (!this.isTailOver && !isOvertaken && !failsAgain) return false;
    job.blame('down', startedAt);
    return true;
  }

  private canProbe({ jobs }: FailureStreak): boolean {
    if (this.options.trustsServer || this.hasUntried) return true;
    if (this.hasAnswered) return this.last.scope === 'server' || jobs >= MIN_IN_ROW;
    return jobs >= MIN_IN_ROW && this.options.expectsMore();
  }

  private announce({ failedProbes }: HealthProbe): void {
    if (this.isAnnounced || failedProbes < PROBES_TO_COVER || !this.hasAnswered) return;
    const { name, onNotice, clock } = this.options;
    this.isAnnounced = true;
    const left = formatDuration(this.deadline - clock.now());
    onNotice(`${name} is down (${this.last.cause}): its jobs wait for up to ${left}`);
  }
}
