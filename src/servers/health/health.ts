import type { Aside } from '../../scheduler/waiter.js';
import type { Place } from '../../support/roster.js';
import { Roster } from '../../support/roster.js';
import type { Candidate, Case, Sign } from './case.js';
import { CredentialWatch } from './credential-watch.js';
import type { OutageOptions, Stakes } from './outage-watch.js';
import { OutageWatch } from './outage-watch.js';
import type { Blame } from './refusal-watch.js';
import { RefusalWatch } from './refusal-watch.js';
import type { Watch, WatchOptions } from './watch.js';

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
 * to the watches for outages, refusals and 401s, and keeps the waiting jobs from which they pick probes.
 */
export class Health {
  readonly waiting = new Roster<Candidate>();
  private readonly outages: OutageWatch;
  private readonly refusals: RefusalWatch;
  private readonly credentials = new Map<string, CredentialWatch>();

  constructor(private readonly options: HealthOptions) {
    this.outages = new OutageWatch({ ...options, ...this.watchOptions('down') });
    this.refusals = new RefusalWatch(this.watchOptions('refused'), () => options.onJobsRefused(this.refusals.limits));
  }

  get hasAnswered(): boolean {
    return this.outages.hasAnswered;
  }

  /** Whether the server, or one of the credentials, has been given up on. */
  get isHopeless(): boolean {
    return this.outages.isHopeless || [...this.credentials.values()].some((watch) => watch.isHopeless);
  }

  /** The wait that holds this job while a watch is probing or has given up, if any. */
  hold(job: Case): Aside | undefined {
    const credential = this.credentialOf(job);
    if (credential?.isHopeless) return credential.hold(job) ?? this.outages.hold(job);
    // Only one watch may hold jobs at a time, or each could hold the job that the other has picked as its probe.
    if (this.outages.isOpen) return this.outages.hold(job);
    return credential?.isOpen ? credential.hold(job) : this.refusals.hold(job);
  }

  enter(candidate: Candidate): Place<Candidate> {
    this.setAwake(candidate.record, true);
    return this.waiting.add(candidate);
  }

  leave(place: Place<Candidate>): void {
    this.waiting.remove(place);
    if (this.waiting.size === 0) this.setAwake(place.item.record, false);
  }

  started(job: Case): void {
    if (job.probeFor) for (const watch of this.watchesOf(job)) watch.started(job);
  }

  /**
   * Records an attempt's result, and returns who is to blame if it was a refusal. `namesWait` is true if the refusal
   * came with a wait.
   */
  ended(job: Case, signal: Sign, startedAt: number, facts: Stakes & { namesWait: boolean }): Blame {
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
    if (job.trouble) this.setAwake(job, this.waiting.size > 0);
    return blame;
  }

  /** Records that the job will make no more attempts at this server. */
  closed(job: Case): void {
    this.dismissProbe(job);
    if (job.trouble) job.trouble.endedJobs += 1;
    this.setAwake(job, this.waiting.size > 0);
  }

  private dismissProbe(job: Case): void {
    if (job.probeFor) for (const watch of this.watchesOf(job)) watch.passed(job);
    job.probeFor = undefined;
  }

  private setAwake(job: Case, isAwake: boolean): void {
    this.outages.setAwake(isAwake);
    this.refusals.setAwake(isAwake);
    if (isAwake) this.credentialOf(job)?.setAwake(true);
    else for (const watch of this.credentials.values()) watch.setAwake(false);
  }

  private watchesOf(job: Case): Watch[] {
    const own = this.credentialOf(job);
    return [this.outages, this.refusals, ...(own ? [own] : [])];
  }

  private credentialOf({ credential }: Case): CredentialWatch | undefined {
    return this.credentials.size === 0 ? undefined : this.credentials.get(credential);
  }

  private watchCredential(job: Case): CredentialWatch {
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
    const { id, clock, random, name, onChange, onAsking: onProbing, expectsMore } = this.options;
    return {
      clock,
      random,
      name,
      onChange,
      onAsking: onProbing,
      expectsMore,
      barrier: `${id} ${failureKind}`,
      waiting: this.waiting,
    };
  }
}
