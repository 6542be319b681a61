import type { Blocker } from '../../scheduler/waiter.js';
import type { ListNode } from '../../support/linked-list.js';
import { LinkedList } from '../../support/linked-list.js';
import { CredentialWatch } from './credential-watch.js';
import type { FailureWatch, WatchOptions } from './failure-watch.js';
import type { HealthSignal, JobHealth, ProbeCandidate } from './job-health.js';
import type { FailureFacts, OutageOptions } from './outage-watch.js';
import { OutageWatch } from './outage-watch.js';
import type { Blame } from './refusal-watch.js';
import { RefusalWatch } from './refusal-watch.js';

const MAX_CREDENTIALS = 256;

export interface HealthOptions extends Omit<OutageOptions, 'waiting' | 'barrier'> {
  id: string;
  /**
   * Called when refusals turn out to be caused by their jobs. `isLimited` is true if the server also has a real limit:
   * it has refused a job that it later served.
   */
  onJobsRefused(isLimited: boolean): void;
}

/**
 * Decides whether failures at one server are the fault of single jobs or of the server. It passes each attempt's result
 * to the circuit breakers (`FailureWatch`) for outages, refusals and 401s, and keeps the waiting jobs from which they
 * pick probes.
 */
export class OriginHealth {
  readonly waiting = new LinkedList<ProbeCandidate>();
  private readonly outages: OutageWatch;
  private readonly refusals: RefusalWatch;
  private readonly credentials = new Map<string, CredentialWatch>();

  constructor(private readonly options: HealthOptions) {
    this.outages = new OutageWatch({ ...options, ...this.watchOptions('down') });
    this.refusals = new RefusalWatch(this.watchOptions('refused'), () =>
      options.onJobsRefused(this.refusals.hasProvenLimit),
    );
  }

  get hasAnswered(): boolean {
    return this.outages.hasAnswered;
  }

  /** Whether the server, or one of the credentials, has been given up on. */
  get hasGivenUp(): boolean {
    return this.outages.hasGivenUp || [...this.credentials.values()].some((watch) => watch.hasGivenUp);
  }

  /** The wait that holds this job while a watch is probing or has given up, if any. */
  hold(job: JobHealth): Blocker | undefined {
    const credential = this.credentialOf(job);
    if (credential?.hasGivenUp) return credential.hold(job) ?? this.outages.hold(job);
    // Only one watch may hold jobs at a time, or each could hold the job that the other has picked as its probe.
    if (this.outages.isOpen) return this.outages.hold(job);
    return credential?.isOpen ? credential.hold(job) : this.refusals.hold(job);
  }

  enter(candidate: ProbeCandidate): ListNode<ProbeCandidate> {
    this.setAwake(candidate.job, true);
    return this.waiting.add(candidate);
  }

  leave(place: ListNode<ProbeCandidate>): void {
    this.waiting.remove(place);
    if (this.waiting.size === 0) this.setAwake(place.item.job, false);
  }

  started(job: JobHealth): void {
    if (job.probeFor) for (const watch of this.watchesOf(job)) watch.started(job);
  }

  /**
   * Records an attempt's result, and returns who is to blame if it was a refusal. `namesWait` is true if the refusal
   * came with a wait.
   */
  ended(job: JobHealth, signal: HealthSignal, startedAt: number, facts: FailureFacts & { namesWait: boolean }): Blame {
    if (this.options.maxOutageMs === 0) return 'server';
    const { outages, refusals } = this;
    const { kind } = signal;
    if (kind === 'down') outages.failed(job, signal, startedAt, facts);
    else if (kind === 'served' || kind === 'denied') outages.succeeded(job, startedAt);
    if (kind === 'denied') this.watchCredential(job).failed(job);
    else if (kind === 'served') this.credentialOf(job)?.succeeded(job, startedAt);
    if (kind === 'served' || kind === 'denied') refusals.succeeded(job, startedAt);
    const blame = kind === 'refused' ? refusals.failed(job, facts.namesWait) : 'server';
    this.dismissProbe(job);
    if (job.streak) this.setAwake(job, this.waiting.size > 0);
    return blame;
  }

  /** Records that the job will make no more attempts at this server. */
  closed(job: JobHealth): void {
    this.dismissProbe(job);
    if (job.streak) job.streak.endedJobs += 1;
    this.setAwake(job, this.waiting.size > 0);
  }

  private dismissProbe(job: JobHealth): void {
    if (job.probeFor) for (const watch of this.watchesOf(job)) watch.endedWithoutEvidence(job);
    job.probeFor = undefined;
  }

  private setAwake(job: JobHealth, isAwake: boolean): void {
    this.outages.setAwake(isAwake);
    this.refusals.setAwake(isAwake);
    if (isAwake) this.credentialOf(job)?.setAwake(true);
    else for (const watch of this.credentials.values()) watch.setAwake(false);
  }

  private watchesOf(job: JobHealth): FailureWatch[] {
    const own = this.credentialOf(job);
    return [this.outages, this.refusals, ...(own ? [own] : [])];
  }

  private credentialOf({ credential }: JobHealth): CredentialWatch | undefined {
    return this.credentials.size === 0 ? undefined : this.credentials.get(credential);
  }

  private watchCredential(job: JobHealth): CredentialWatch {
    const known = this.credentialOf(job);
    if (known) return known;
    if (this.credentials.size >= MAX_CREDENTIALS) {
      const [unused] = [...this.credentials].find(([, watch]) => !watch.isOpen) ?? [];
      if (unused !== undefined) this.credentials.delete(unused);
    }
    const watch = new CredentialWatch(job.credential, this.watchOptions(`denied ${job.credential}`));
    this.credentials.set(job.credential, watch);
    return watch;
  }

  private watchOptions(failureKind: string): WatchOptions {
    const { id, clock, random, name, onChange, onProbing, expectsMore } = this.options;
    return {
      clock,
      random,
      name,
      onChange,
      onProbing,
      expectsMore,
      barrier: `${id} ${failureKind}`,
      waiting: this.waiting,
    };
  }
}
