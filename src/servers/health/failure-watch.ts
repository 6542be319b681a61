import type { Wait } from '../../job/wait.js';
import type { Blocker } from '../../scheduler/waiter.js';
import type { Clock } from '../../support/clock.js';
import type { LinkedList } from '../../support/linked-list.js';
import { awaitReply, MAX_ALONE_MS } from '../gates/gate.js';
import { HealthProbe } from './health-probe.js';
import type { FailureKind, Fault, ProbeCandidate } from './job-health.js';
import { FailureStreak, type JobHealth } from './job-health.js';

/** The fewest consecutive failures that start a health probe. */
export const MIN_IN_ROW = 3;
/**
 * Each time that this many more requests have succeeded, the number of failures that starts a health probe is halved.
 */
const CALM_SUCCESSES = 64;
/** After giving up, one job is still tried this often, since the problem may be fixed before a long list ends. */
const SECOND_CHANCE_MS = 30_000;

/**
 * If the input arrives slowly, the few jobs read so far may all be bad. So don't give up on the server until this many
 * jobs are waiting, or `MAX_LIST_WAIT_MS` has passed.
 */
const ENOUGH_OF_LIST = 1000;
const MAX_LIST_WAIT_MS = 60_000;

export interface WatchOptions {
  clock: Clock;
  random?(): number;
  /** The scheduler's barrier that held jobs wait behind. */
  barrier: string;
  /** The server, as messages call it. */
  name: string;
  waiting: LinkedList<ProbeCandidate>;
  /** Whether more jobs may still be submitted. */
  expectsMore(): boolean;
  onChange(barrier: string): void;
  /** Called when a health probe begins, and when it stops looking for jobs to try. */
  onProbing(isProbing: boolean): void;
}

/**
 * A circuit breaker for one kind of failure at one server. It counts consecutive failures. When there are too many, it
 * holds the other jobs and runs a `HealthProbe`, which sends single jobs as probes, to learn whether the jobs or the
 * server are at fault. A subclass decides when to start probing and when to give up.
 */
export abstract class FailureWatch {
  protected streak: FailureStreak | undefined;
  protected healthProbe: HealthProbe | undefined;
  /**
   * How many consecutive failures start a health probe. It doubles with each false alarm, so that a flaky server or a
   * run of bad jobs causes few health probes.
   */
  protected threshold = MIN_IN_ROW;
  private successes = 0;
  /** The list position of the latest probe that succeeded. */
  protected workingPosition = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly failureKind: FailureKind,
    protected readonly options: WatchOptions,
  ) {}

  /** Whether the breaker is open: it is probing or has given up, and so may be holding jobs. */
  get isOpen(): boolean {
    return this.healthProbe !== undefined;
  }

  get isProbing(): boolean {
    return this.healthProbe !== undefined && this.streak?.fault === undefined;
  }

  /** Whether the watch has given up, and the one job that it still tries every `SECOND_CHANCE_MS` is not due yet. */
  get hasGivenUp(): boolean {
    return this.streak?.fault === 'hopeless' && this.options.clock.now() < (this.healthProbe?.dueAt ?? 0);
  }

  hold(job: JobHealth): Blocker | undefined {
    const { healthProbe, streak } = this;
    if (!healthProbe || !streak || job.isProbeAtOrAbove(this.failureKind) || this.letsPass(job)) return undefined;
    const { barrier } = this.options;
    if (this.hasGivenUp && !healthProbe.isProbing)
      return { barrier, cause: 'unusable', until: healthProbe.dueAt, reason: streak.reason };
    return { barrier, ...this.waitFor(healthProbe, streak) };
  }

  /** Runs the probe timer only while a job is waiting. A timer that no job waits for would keep the process alive. */
  setAwake(isAwake: boolean): void {
    if (isAwake) this.healthProbe?.wake();
    else this.healthProbe?.sleep();
  }

  started(job: JobHealth): void {
    this.healthProbe?.started(job, Math.max(MAX_ALONE_MS, this.gapMs()));
  }

  /** Records that a job's attempt ended, or the job left, with no evidence about this kind of failure. */
  endedWithoutEvidence(job: JobHealth): void {
    this.healthProbe?.ended(job, false, this.options.clock.now() + this.gapMs());
  }

  /** Records a success, which ends the current streak of failures and settles whose fault it was. */
  succeeded(job: JobHealth, startedAt: number): void {
    const { streak, healthProbe } = this;
    if (job.streak?.failureKind === this.failureKind && job.streak.fault === 'unclear') job.streak.fault = 'server';
    // A request that was sent before probing began says nothing about the server's present state.
    if (healthProbe && startedAt < healthProbe.beganAt) return;
    if (!healthProbe && ++this.successes % CALM_SUCCESSES === 0) this.relax();
    if (!streak) return;
    const fault = job.streak === streak && streak.jobs > 1 ? 'server' : this.faultAfter(healthProbe);
    if (healthProbe) this.workingPosition = job.position;
    if (healthProbe && fault === 'jobs') this.threshold *= 2;
    this.close(fault);
  }

  /** Whose fault the failures were, given that another job has now succeeded. */
  protected faultAfter(healthProbe: HealthProbe | undefined): Fault {
    return healthProbe && healthProbe.failedProbes > 0 ? 'unclear' : 'jobs';
  }

  /** Whether to send the probe that is due. An implementation may give up or `close` instead. */
  protected abstract wantsProbe(healthProbe: HealthProbe, streak: FailureStreak): boolean;

  /** Whether a job is one that this watch is about. */
  protected covers(_job: JobHealth): boolean {
    return true;
  }

  /** Whether a job may start even though the breaker is open. */
  protected letsPass(_job: JobHealth): boolean {
    return false;
  }

  /** The wait between two probes. */
  protected gapMs(): number {
    return 0;
  }

  protected waitFor(_healthProbe: HealthProbe, _streak: FailureStreak): Wait {
    return awaitReply(this.options.name, Number.POSITIVE_INFINITY);
  }

  /** Adds a job's failure to the current streak, beginning one if needed. */
  protected recordFailure(job: JobHealth, nextProbeAt = this.options.clock.now()): FailureStreak {
    const now = this.options.clock.now();
    this.streak ??= new FailureStreak(this.failureKind, now);
    job.join(this.streak);
    this.healthProbe?.ended(job, true, this.streak.fault === 'hopeless' ? now + SECOND_CHANCE_MS : nextProbeAt);
    return this.streak;
  }

  protected startProbing(streak: FailureStreak): void {
    const { clock, random = Math.random, barrier, onChange } = this.options;
    const healthProbe: HealthProbe = new HealthProbe({
      clock,
      random,
      failureKind: this.failureKind,
      from: this.workingPosition,
      candidates: () => this.candidates(),
      wantsProbe: (): boolean => streak.fault === 'hopeless' || this.wantsProbe(healthProbe, streak),
      onChange: (): void => onChange(barrier),
    });
    this.healthProbe = healthProbe;
    this.options.onProbing(true);
  }

  protected candidates(): { untried: ProbeCandidate[]; tried?: ProbeCandidate } {
    const all = this.options.waiting
      .items()
      .filter(({ job }) => this.covers(job) && !job.isProbeAtOrAbove(this.failureKind));
    const untried = all.filter(({ job }) => job.streak?.failureKind !== this.failureKind);
    untried.sort((a, b) => a.job.position - b.job.position);
    return { untried, tried: all.find(({ job }) => !this.letsPass(job)) };
  }

  protected get hasUntried(): boolean {
    for (let place = this.options.waiting.first; place; place = place.next) {
      const { job } = place.item;
      if (this.covers(job) && job.streak?.failureKind !== this.failureKind) return true;
    }
    return false;
  }

  /** Whether too little of the input has been read to give up on the rest. */
  protected awaitsList({ beganAt }: HealthProbe): boolean {
    const { expectsMore, waiting, clock } = this.options;
    return expectsMore() && waiting.size < ENOUGH_OF_LIST && clock.now() - beganAt < MAX_LIST_WAIT_MS;
  }

  /** Gives up: the jobs that are waiting, and those that come later, end without being sent. */
  protected giveUp(healthProbe: HealthProbe, streak: FailureStreak, reason: string): void {
    const { clock, barrier, onChange } = this.options;
    this.options.onProbing(false);
    // The probes were only a sample and may have missed a few good jobs, so say how to send them all.
    streak.reason = `${reason}. To send every job all the same, use --max-outage 0`;
    healthProbe.pauseUntil(clock.now() + SECOND_CHANCE_MS);
    streak.settle('hopeless');
    onChange(barrier);
  }

  /** Closes the breaker: settles the streak with this `fault`, and releases the held jobs. */
  protected close(fault: Fault): void {
    const { streak, healthProbe, options } = this;
    if (this.isProbing) options.onProbing(false);
    this.streak = undefined;
    this.healthProbe = undefined;
    healthProbe?.sleep();
    streak?.settle(fault);
    if (healthProbe) options.onChange(options.barrier);
  }

  private relax(): void {
    this.threshold = Math.max(MIN_IN_ROW, this.threshold / 2);
    this.workingPosition = Number.NEGATIVE_INFINITY;
  }
}
