import type { Wait } from '../../job/wait.js';
import type { Aside } from '../../scheduler/waiter.js';
import type { Clock } from '../../support/clock.js';
import type { Roster } from '../../support/roster.js';
import { awaitReply, LONGEST_ALONE_MS } from '../gates/gate.js';
import type { Candidate, Fault, Topic } from './case.js';
import { type Case, Trouble } from './case.js';
import { Inquiry } from './inquiry.js';

export const FEWEST_IN_ROW = 3;
/** After this many successes, half as many failures in a row raise the question again. */
const CALM_SUCCESSES = 64;
/** After jobs have been given up on, one is still tried this often: the rest of a long list may find things mended. */
const SECOND_CHANCE_MS = 30_000;

/** The jobs that a slow input has given so far may all be of one bad stretch, so it gets time to give more. */
const ENOUGH_OF_LIST = 1000;
const LONGEST_LIST_WAIT_MS = 60_000;

export interface WatchOptions {
  clock: Clock;
  random?(): number;
  /** The barrier that its jobs wait behind, and what messages call the server. */
  barrier: string;
  name: string;
  waiting: Roster<Candidate>;
  /** Whether there may be more jobs than have been submitted. */
  expectsMore(): boolean;
  onChange(barrier: string): void;
  /** An inquiry has begun, or has stopped looking for jobs to try. */
  onAsking(isAsking: boolean): void;
}

/**
 * Is it the job or the server? Counts one kind of failure, and when there are too many in a row, holds the other jobs
 * for an inquiry. A subclass says when to ask and when to give up.
 */
export abstract class Watch {
  protected trouble: Trouble | undefined;
  protected inquiry: Inquiry | undefined;
  /** It doubles with each false alarm, so that a flaky server or a stretch of bad jobs raises few. */
  protected threshold = FEWEST_IN_ROW;
  private successes = 0;
  /** The place in the list of the latest probe that got through. */
  protected workingPosition = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly topic: Topic,
    protected readonly options: WatchOptions,
  ) {}

  /** Whether it may be holding jobs. */
  get isOpen(): boolean {
    return this.inquiry !== undefined;
  }

  get isAsking(): boolean {
    return this.inquiry !== undefined && this.trouble?.fault === undefined;
  }

  /** Whether it has given up on the jobs, and it is too soon for a second chance. */
  get isHopeless(): boolean {
    return this.trouble?.fault === 'hopeless' && this.options.clock.now() < (this.inquiry?.dueAt ?? 0);
  }

  hold(record: Case): Aside | undefined {
    const { inquiry, trouble } = this;
    if (!inquiry || !trouble || record.outranks(this.topic) || this.letsPass(record)) return undefined;
    const { barrier } = this.options;
    if (this.isHopeless && !inquiry.isProbing)
      return { barrier, cause: 'unusable', until: inquiry.dueAt, reason: trouble.reason };
    return { barrier, ...this.waitFor(inquiry, trouble) };
  }

  /** Whether a job is waiting. A timer that no job waits for would keep the process alive. */
  setAwake(isAwake: boolean): void {
    if (isAwake) this.inquiry?.wake();
    else this.inquiry?.sleep();
  }

  started(record: Case): void {
    this.inquiry?.started(record, Math.max(LONGEST_ALONE_MS, this.gapMs()));
  }

  /** A job came back, or left, with nothing to say on this topic. */
  passed(record: Case): void {
    this.inquiry?.ended(record, false, this.options.clock.now() + this.gapMs());
  }

  succeeded(record: Case, startedAt: number): void {
    const { trouble, inquiry } = this;
    if (record.trouble?.topic === this.topic && record.trouble.fault === 'unclear') record.trouble.fault = 'server';
    // What was on its way before the question says nothing of how things stand now.
    if (inquiry && startedAt < inquiry.askedAt) return;
    if (!inquiry && ++this.successes % CALM_SUCCESSES === 0) this.relax();
    if (!trouble) return;
    const fault = record.trouble === trouble && trouble.jobs > 1 ? 'server' : this.faultAfter(inquiry);
    if (inquiry) this.workingPosition = record.position;
    if (inquiry && fault === 'jobs') this.threshold *= 2;
    this.close(fault);
  }

  /** Whose fault it was, now that another job has got through. */
  protected faultAfter(inquiry: Inquiry | undefined): Fault {
    return inquiry && inquiry.failedProbes > 0 ? 'unclear' : 'jobs';
  }

  /** Called when a probe is due. It may end the inquiry instead. */
  protected abstract wantsProbe(inquiry: Inquiry, trouble: Trouble): boolean;

  protected covers(_record: Case): boolean {
    return true;
  }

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

  protected note(record: Case, nextProbeAt = this.options.clock.now()): Trouble {
    const now = this.options.clock.now();
    this.trouble ??= new Trouble(this.topic, now);
    record.join(this.trouble);
    this.inquiry?.ended(record, true, this.trouble.fault === 'hopeless' ? now + SECOND_CHANCE_MS : nextProbeAt);
    return this.trouble;
  }

  protected ask(trouble: Trouble): void {
    const { clock, random = Math.random, barrier, onChange } = this.options;
    const inquiry: Inquiry = new Inquiry({
      clock,
      random,
      topic: this.topic,
      from: this.workingPosition,
      candidates: () => this.candidates(),
      wantsProbe: (): boolean => trouble.fault === 'hopeless' || this.wantsProbe(inquiry, trouble),
      onChange: (): void => onChange(barrier),
    });
    this.inquiry = inquiry;
    this.options.onAsking(true);
  }

  protected candidates(): { untried: Candidate[]; tried?: Candidate } {
    const all = this.options.waiting
      .items()
      .filter(({ record }) => this.covers(record) && !record.outranks(this.topic));
    const untried = all.filter(({ record }) => record.trouble?.topic !== this.topic);
    untried.sort((a, b) => a.record.position - b.record.position);
    return { untried, tried: all.find(({ record }) => !this.letsPass(record)) };
  }

  protected get hasUntried(): boolean {
    for (let place = this.options.waiting.first; place; place = place.next) {
      const { record } = place.item;
      if (this.covers(record) && record.trouble?.topic !== this.topic) return true;
    }
    return false;
  }

  /** Whether too little of the list has come to give up on the rest. */
  protected awaitsList({ askedAt }: Inquiry): boolean {
    const { expectsMore, waiting, clock } = this.options;
    return expectsMore() && waiting.size < ENOUGH_OF_LIST && clock.now() - askedAt < LONGEST_LIST_WAIT_MS;
  }

  /** The jobs that wait, and those that come, end unsent. */
  protected giveUp(inquiry: Inquiry, trouble: Trouble, reason: string): void {
    const { clock, barrier, onChange } = this.options;
    this.options.onAsking(false);
    // The probes were a sample, and may have missed a few good jobs among many bad ones.
    trouble.reason = `${reason}. To send every job all the same, use --max-outage 0`;
    inquiry.pauseUntil(clock.now() + SECOND_CHANCE_MS);
    trouble.settle('hopeless');
    onChange(barrier);
  }

  protected close(fault: Fault): void {
    const { trouble, inquiry, options } = this;
    if (this.isAsking) options.onAsking(false);
    this.trouble = undefined;
    this.inquiry = undefined;
    inquiry?.sleep();
    trouble?.settle(fault);
    if (inquiry) options.onChange(options.barrier);
  }

  private relax(): void {
    this.threshold = Math.max(FEWEST_IN_ROW, this.threshold / 2);
    this.workingPosition = Number.NEGATIVE_INFINITY;
  }
}
