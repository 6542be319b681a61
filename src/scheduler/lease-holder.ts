import { hostname } from 'node:os';
import { LEASE_MS, type LeaseAnswer, RENEW_MS } from '../limiter/leases.js';
import type { Store } from '../limiter/store.js';
import type { Cancel, Clock } from '../support/clock.js';
import { uniqueId } from '../support/unique-id.js';

/**
 * While other processes wait, a lease passes from job to job for this long before it is given back. A handover leaves
 * the slot idle until the next process asks, so one after every short job would waste much of the slot's time.
 */
const TURN_MS = 250;
/** How long an unused lease is kept for the next job. */
const SPARE_MS = 5;
/** A lease is kept through a wait for a permit that is no longer than this. */
const SHORT_WAIT_MS = 100;
/** The next process in line asks this often, and less often when the line stands still. */
const QUICK_POLL_MS = 25;
const SLOW_POLL_MS = 250;
/** No job starts on a lease that the store confirmed longer ago, since it could expire before its next renewal. */
const TRUSTED_MS = LEASE_MS / 2;

/** The right to run one attempt in one of the slots of `--slots`. */
export interface Lease {
  readonly turnEndsAt: number;
  /** Set while its job waits for a permit: the end of the longest wait that it is kept through. */
  waitsUntil?: number;
  /** Set while no job uses it. */
  cancelReturn?: Cancel;
}

export interface LeaseHolderOptions {
  store: Store;
  clock: Clock;
  slots: number;
  /** Whether a job is waiting for a lease. */
  isWanted(): boolean;
  /** There is a spare lease, or the store has refused one. */
  onChange(): void;
  onError(error: unknown): void;
}

/** Keeps this process's leases: asks the store for them, renews them and gives them back, one request at a time. */
export class LeaseHolder {
  /** The store's answer, while it stands that no lease is to be had. */
  refusal: LeaseAnswer | undefined;
  /** When the store first refused the lease that is wanted now. */
  refusedSince: number | undefined;
  private readonly identity = {
    owner: uniqueId(),
    host: hostname(),
    pid: process.pid,
  };
  private readonly spare: Lease[] = [];
  /** The leases in use, and the spare ones. */
  private held = 0;
  private serial = 0;
  private hasRecord = false;
  private confirmedAt = Number.NEGATIVE_INFINITY;
  /** Until then a lease may outlast its turn, because no other process was waiting. */
  private uncontestedUntil = Number.NEGATIVE_INFINITY;
  /** This process's place in the line, and since when it has had it. */
  private place = { ahead: -1, since: 0 };
  private syncing: Promise<void> | undefined;
  /** Whether the request that is under way asks for a lease. */
  private isAsking = false;
  private isSyncDue = false;
  private cancelSync: Cancel | undefined;
  private isClosed = false;

  constructor(private readonly options: LeaseHolderOptions) {}

  /** False after the process has been suspended, or cut off from the store, until the leases are renewed. */
  get isConfirmed(): boolean {
    return this.options.clock.now() - this.confirmedAt < TRUSTED_MS;
  }

  /** Takes a spare lease, if there is one. It must be passed to `release` or `putBack`. */
  take(): Lease | undefined {
    const lease = this.isConfirmed ? this.spare.pop() : undefined;
    lease?.cancelReturn?.();
    return lease;
  }

  /** Asks the store for a lease, unless this process is in line already. */
  ask(): void {
    if (!this.refusal && !this.isAsking) this.sync();
  }

  /** The lease's attempt has ended. */
  release(lease: Lease): void {
    lease.waitsUntil = undefined;
    if (this.isInTurn(lease)) this.keep(lease, this.options.clock.now());
    else this.giveBack();
  }

  /** The lease's job got no permit, and will ask again at `retryAt`. */
  putBack(lease: Lease, retryAt: number): void {
    lease.waitsUntil ??= this.options.clock.now() + SHORT_WAIT_MS;
    if (retryAt <= lease.waitsUntil) this.keep(lease, retryAt);
    else this.release(lease);
  }

  /** Gives back every lease, and leaves the line. */
  async close(): Promise<void> {
    this.isClosed = true;
    for (const lease of this.spare.splice(0)) lease.cancelReturn?.();
    this.sync();
    await this.syncing;
  }

  private isInTurn({ turnEndsAt }: Lease): boolean {
    return this.options.clock.now() < Math.max(turnEndsAt, this.uncontestedUntil);
  }

  private keep(lease: Lease, neededAt: number): void {
    if (this.isClosed) return;
    this.spare.push(lease);
    lease.cancelReturn = this.options.clock.at(neededAt + SPARE_MS, () => {
      this.spare.splice(this.spare.indexOf(lease), 1);
      this.giveBack();
    });
    this.options.onChange();
  }

  private giveBack(): void {
    this.held -= 1;
    this.refusal = undefined;
    this.sync();
  }

  private sync(): void {
    this.isSyncDue = true;
    this.cancelSync?.();
    this.syncing ??= this.syncWhileDue();
  }

  private async syncWhileDue(): Promise<void> {
    const { clock, onError } = this.options;
    // Let the caller finish first, so that one request carries all that it changes.
    await undefined;
    while (this.isSyncDue) {
      this.isSyncDue = false;
      // An error in closing is dropped: the work is done, and the leases expire by themselves.
      await this.exchange().catch((error: unknown) => this.isClosed || onError(error));
    }
    this.syncing = undefined;
    if (this.isClosed || !this.hasRecord) return;
    // Renewals go on after an error, since the running jobs still need their leases.
    this.cancelSync = clock.at(clock.now() + this.intervalMs(), () => this.sync(), { background: !this.refusal });
  }

  private async exchange(): Promise<void> {
    const { store, clock, slots, isWanted, onChange } = this.options;
    const [held, wants] = this.isClosed ? [0, false] : [this.held, isWanted()];
    const { identity, hasRecord } = this;
    if (!wants) this.refusal = this.refusedSince = undefined;
    if (held === 0 && !wants && !hasRecord) return;
    const askedAt = clock.now();
    this.hasRecord = held > 0 || wants;
    this.isAsking = wants;
    const answer = await store.lease({ ...identity, slots, held, wants, serial: ++this.serial, hasRecord });
    this.isAsking = false;

    const now = clock.now();
    this.confirmedAt = askedAt;
    const isUncontested = answer.waiting === 0 && answer.held <= answer.slots;
    this.uncontestedUntil = isUncontested ? now + TURN_MS : now;
    if (!this.isConfirmed) this.isSyncDue = true;
    if (answer.isGranted) {
      this.held += 1;
      this.refusal = this.refusedSince = undefined;
      this.place.ahead = -1;
      this.keep({ turnEndsAt: now + TURN_MS }, now);
    } else if (wants && !this.isSyncDue) {
      const isNews = this.refusal === undefined || this.refusal.isRecovering !== answer.isRecovering;
      if (answer.ahead !== this.place.ahead) this.place = { ahead: answer.ahead, since: now };
      this.refusal = answer;
      this.refusedSince ??= now;
      if (isNews) onChange();
    }
  }

  /** The time until the next request. Polling adds about a twentieth to a wait, at most. */
  private intervalMs(): number {
    const { refusal, held, place } = this;
    // A process that holds every slot needs no poll to learn that one is free.
    if (!refusal || held >= this.options.slots) return RENEW_MS;
    const byPlace = QUICK_POLL_MS * (1 + refusal.ahead / refusal.slots);
    const byAge = Math.min(SLOW_POLL_MS, (this.options.clock.now() - place.since) / 20);
    return Math.min(RENEW_MS, Math.max(byPlace, byAge));
  }
}
