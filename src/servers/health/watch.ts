import type { Wait } from '../../job/wait.js';
import type { Aside } from '../../scheduler/waiter.js';
import type { Clock } from '../../support/clock.js';
import type { Roster } from '../../support/roster.js';
import { awaitReply, LONGEST_ALONE_MS } from '../gates/gate.js';
import type { Candidate, Fault, Topic } from './case.js';
import { type Case, Trouble } from './case.js';
import { Inquiry } from './inquiry.js';

/** The fewest consecutive failures that start a health probe. */
export const FEWEST_IN_ROW = 3;
/** After each run of this many successes, the number of failures that starts a health probe is halved. */
const CALM_SUCCESSES = 64;
/** After giving up, one job is still tried this often, since the problem may be fixed before a long list ends. */
const SECOND_CHANCE_MS = 30_000;

/**
 * The jobs that a slow input has supplied so far may all be bad. So don't give up before this many jobs wait, or
 * `MAX_LIST_WAIT_MS` has passed.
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
  waiting: Roster<Candidate>;
  /** Whether more jobs may still be submitted. */
  expectsMore(): boolean;
  onChange(barrier: string): void;
  /** Called when a health probe begins, and when it stops looking for jobs to try. */
  onAsking(isProbing: boolean): void;
}

/**
 * A circuit breaker for one kind of failure at one server. It counts consecutive failures. When there are too many, it
 * holds the other jobs and runs a `HealthProbe` to learn whether the jobs or the server are at fault. A subclass
 * decides when to start probing and when to give up.
 */
export abstract class Watch {
  protected trouble: Trouble | undefined;
  protected inquiry: Inquiry | undefined;
  /**
   * How many consecutive failures start a health probe. It doubles with each false alarm, so that a flaky server or a
   * run of bad jobs causes few.
   */
  protected threshold = FEWEST_IN_ROW;
  private successes = 0;
  /** The list position of the latest probe that succeeded. */
  protected workingPosition = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly topic: Topic,
    protected readonly options: WatchOptions,
  ) {}

  /** Whether the breaker is open: it is probing or has given up, and so may be holding jobs. */
  get isOpen(): boolean {
    return this.inquiry !== undefined;
  }

  get isAsking(): boolean {
    return this.inquiry !== undefined && this.trouble?.fault === undefined;
  }

  /** Whether the watch has given up on the jobs, and it is too soon for a second chance. */
  get isHopeless(): boolean {
    return this.trouble?.fault === 'hopeless' && this.options.clock.now() < (this.inquiry?.dueAt ?? 0);
  }

  hold(job: Case): Aside | undefined {
    const { inquiry: healthProbe, trouble: streak } = this;
    if (!healthProbe || !streak || job.outranks(this.topic) || this.letsPass(job)) return undefined;
    const { barrier } = this.options;
    if (this.isHopeless && !healthProbe.isProbing)
      return { barrier, cause: 'unusable', until: healthProbe.dueAt, reason: streak.reason };
    return { barrier, ...this.waitFor(healthProbe, streak) };
  }

  /** Runs the probe timer only while a job is waiting. A timer that no job waits for would keep the process alive. */
  setAwake(isAwake: boolean): void {
    if (isAwake) this.inquiry?.wake();
    else this.inquiry?.sleep();
  }

  started(job: Case): void {
    this.inquiry?.started(job, Math.max(LONGEST_ALONE_MS, this.gapMs()));
  }

  /** Records that a job's attempt ended, or the job left, with no evidence about this kind of failure. */
  passed(job: Case): void {
    this.inquiry?.ended(job, false, this.options.clock.now() + this.gapMs());
  }

  /** Records a success, which ends the current streak of failures and settles whose fault it was. */
  succeeded(job: Case, startedAt: number): void {
    const { trouble: streak, inquiry: healthProbe } = this;
    if (job.trouble?.topic === this.topic && job.trouble.fault === 'unclear') job.trouble.fault = 'server';
    // A request that was sent before probing began says nothing about the server's present state.
    if (healthProbe && startedAt < healthProbe.askedAt) return;
    if (!healthProbe && ++this.successes % CALM_SUCCESSES === 0) this.relax();
    if (!streak) return;
    const fault = job.trouble === streak && streak.jobs > 1 ? 'server' : this.faultAfter(healthProbe);
    if (healthProbe) this.workingPosition = job.position;
    if (healthProbe && fault === 'jobs') this.threshold *= 2;
    this.close(fault);
  }

  /** Whose fault the failures were, given that another job has now succeeded. */
  protected faultAfter(healthProbe: Inquiry | undefined): Fault {
    return healthProbe && healthProbe.failedProbes > 0 ? 'unclear' : 'jobs';
  }

  /** Whether to send the probe that is due. An implementation may give up or `close` instead. */
  protected abstract wantsProbe(healthProbe: Inquiry, streak: Trouble): boolean;

  /** Whether a job is one that this watch is about. */
  protected covers(_record: Case): boolean {
    return true;
  }

  /** Whether a job may start even though the breaker is open. */
  protected letsPass(_record: Case): boolean {
    return false;
  }

  /** The wait between two probes. */
  protected gapMs(): number {
    return 0;
  }

  protected waitFor(_inquiry: Inquiry, _trouble: Trouble): Wait {
    return awaitReply(this.options.name, Number.POSITIVE_INFINITY);
  }

  /** Adds a job's failure to the current streak, beginning one if needed. */
  protected note(job: Case, nextProbeAt = this.options.clock.now()): Trouble {
    const now = this.options.clock.now();
    this.trouble ??= new Trouble(this.topic, now);
    job.join(this.trouble);
    this.inquiry?.ended(job, true, this.trouble.fault === 'hopeless' ? now + SECOND_CHANCE_MS : nextProbeAt);
    return this.trouble;
  }

  protected ask(streak: Trouble): void {
    const { clock, random = Math.random, barrier, onChange } = this.options;
    const healthProbe: Inquiry = new Inquiry({
      clock,
      random,
      topic: this.topic,
      from: this.workingPosition,
      candidates: () => this.candidates(),
      wantsProbe: (): boolean => streak.fault === 'hopeless' || this.wantsProbe(healthProbe, streak),
      onChange: (): void => onChange(barrier),
    });
    this.inquiry = healthProbe;
    this.options.onAsking(true);
  }

  protected candidates(): { untried: Candidate[]; tried?: Candidate } {
    const all = this.options.waiting.items().filter(({ record: job }) => this.covers(job) && !job.outranks(this.topic));
    const untried = all.filter(({ record: job }) => job.trouble?.topic !== this.topic);
    untried.sort((a, b) => a.record.position - b.record.position);
    return { untried, tried: all.find(({ record: job }) => !this.letsPass(job)) };
  }

  protected get hasUntried(): boolean {
    for (let place = this.options.waiting.first; place; place = place.next) {
      const { record: job } = place.item;
      if (this.covers(job) && job.trouble?.topic !== this.topic) return true;
    }
    return false;
  }

  /** Whether too little of the input has been read to give up on the rest. */
  protected awaitsList({ askedAt: beganAt }: Inquiry): boolean {
    const { expectsMore, waiting, clock } = this.options;
    return expectsMore() && waiting.size < ENOUGH_OF_LIST && clock.now() - beganAt < MAX_LIST_WAIT_MS;
  }

  /** Gives up: the jobs that are waiting, and those that come later, end without being sent. */
  protected giveUp(healthProbe: Inquiry, streak: Trouble, reason: string): void {
    const { clock, barrier, onChange } = this.options;
    this.options.onAsking(false);
    // The probes were only a sample and may have missed a few good jobs, so say how to send them all.
    streak.reason = `${reason}. To send every job all the same, use --max-outage 0`;
    healthProbe.pauseUntil(clock.now() + SECOND_CHANCE_MS);
    streak.settle('hopeless');
    onChange(barrier);
  }

  /** Closes the breaker: settles the streak with this `fault`, and releases the held jobs. */
  protected close(fault: Fault): void {
    const { trouble: streak, inquiry: healthProbe, options } = this;
    if (this.isAsking) options.onAsking(false);
    this.trouble = undefined;
    this.inquiry = undefined;
    healthProbe?.sleep();
    streak?.settle(fault);
    if (healthProbe) options.onChange(options.barrier);
  }

  private relax(): void {
    this.threshold = Math.max(FEWEST_IN_ROW, this.threshold / 2);
    this.workingPosition = Number.NEGATIVE_INFINITY;
  }
}
