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

const MOST_CREDENTIALS = 256;

export interface HealthOptions extends Omit<OutageOptions, 'waiting' | 'barrier'> {
  id: string;
  /** `isLimited` says that the server has refused a job that it later served. */
  onJobsRefused(isLimited: boolean): void;
}

/** One server's watches, and the jobs that wait for it. */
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

  get isHopeless(): boolean {
    return this.outages.isHopeless || [...this.credentials.values()].some((watch) => watch.isHopeless);
  }

  hold(record: Case): Aside | undefined {
    const credential = this.credentialOf(record);
    if (credential?.isHopeless) return credential.hold(record) ?? this.outages.hold(record);
    // One question at a time, or each could hold the job that the other waits for.
    if (this.outages.isOpen) return this.outages.hold(record);
    return credential?.isOpen ? credential.hold(record) : this.refusals.hold(record);
  }

  enter(candidate: Candidate): Place<Candidate> {
    this.setAwake(candidate.record, true);
    return this.waiting.add(candidate);
  }

  leave(place: Place<Candidate>): void {
    this.waiting.remove(place);
    if (this.waiting.size === 0) this.setAwake(place.item.record, false);
  }

  started(record: Case): void {
    if (record.probeFor) for (const watch of this.watchesOf(record)) watch.started(record);
  }

  /** Gives the blame for a refusal. `namesWait` says that it has a wait. */
  ended(record: Case, sign: Sign, startedAt: number, facts: Stakes & { namesWait: boolean }): Blame {
    if (this.options.maxOutageMs === 0) return 'server';
    const { outages, refusals } = this;
    const { kind } = sign;
    if (kind === 'down') outages.failed(record, sign, startedAt, facts);
    else if (kind === 'served' || kind === 'denied') outages.succeeded(record, startedAt);
    if (kind === 'denied') this.watchCredential(record).failed(record);
    else if (kind === 'served') this.credentialOf(record)?.succeeded(record, startedAt);
    if (kind === 'served' || kind === 'denied') refusals.succeeded(record, startedAt);
    const blame = kind === 'refused' ? refusals.failed(record, facts.namesWait) : 'server';
    this.dismissProbe(record);
    if (record.trouble) this.setAwake(record, this.waiting.size > 0);
    return blame;
  }

  /** The job has no more business with this server. */
  closed(record: Case): void {
    this.dismissProbe(record);
    if (record.trouble) record.trouble.endedJobs += 1;
    this.setAwake(record, this.waiting.size > 0);
  }

  private dismissProbe(record: Case): void {
    if (record.probeFor) for (const watch of this.watchesOf(record)) watch.passed(record);
    record.probeFor = undefined;
  }

  private setAwake(record: Case, isAwake: boolean): void {
    this.outages.setAwake(isAwake);
    this.refusals.setAwake(isAwake);
    if (isAwake) this.credentialOf(record)?.setAwake(true);
    else for (const watch of this.credentials.values()) watch.setAwake(false);
  }

  private watchesOf(record: Case): Watch[] {
    const own = this.credentialOf(record);
    return [this.outages, this.refusals, ...(own ? [own] : [])];
  }

  private credentialOf({ credential }: Case): CredentialWatch | undefined {
    return this.credentials.size === 0 ? undefined : this.credentials.get(credential);
  }

  private watchCredential(record: Case): CredentialWatch {
    const known = this.credentialOf(record);
    if (known) return known;
    if (this.credentials.size >= MOST_CREDENTIALS) {
      const [unused] = [...this.credentials].find(([, watch]) => !watch.isOpen) ?? [];
      if (unused !== undefined) this.credentials.delete(unused);
    }
    const watch = new CredentialWatch(record.credential, this.watchOptions(`denied ${record.credential}`));
    this.credentials.set(record.credential, watch);
    return watch;
  }

  private watchOptions(topic: string): WatchOptions {
    const { id, clock, random, name, onChange, onAsking, expectsMore } = this.options;
    return { clock, random, name, onChange, onAsking, expectsMore, barrier: `${id} ${topic}`, waiting: this.waiting };
  }
}
