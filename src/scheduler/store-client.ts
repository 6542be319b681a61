import type { Charge, Counter } from '../limiter/counter.js';
import { isOnGrid } from '../limiter/counter.js';
import type { Request } from '../limiter/decide.js';
import type { Answer, Store } from '../limiter/store.js';
import type { Correction } from '../limiter/tally.js';
import type { Clock } from '../support/clock.js';
import { LinkedList } from '../support/linked-list.js';
import { uniqueId } from '../support/unique-id.js';
import { Permit, type PermitEvents } from './permit.js';

/** A request that is sent later than this after its permit is reported to the store at once. */
const LATE_MS = 2;
/**
 * A request with no reply after this long gets an interim correction, so that it does not drop out of its window too
 * early. A quicker request needs only the one correction that follows its reply.
 */
const UNANSWERED_MS = 20;
/** More unsent permits than this make a review long. */
const LONG_REVIEW = 256;

export interface StoreClientEvents extends Omit<PermitEvents, 'onProvisional'> {
  onError(error: unknown): void;
}

/** Whether the charge's correction can wait for the reply, because its window is too long to end before that. */
function outlastsQuickReply({ counter }: Charge): boolean {
  return isOnGrid(counter) || (counter.kind === 'sliding' && counter.periodMs > UNANSWERED_MS);
}

/**
 * Asks the store for permits, and later corrects their times and costs. A correction is sent with the next call to the
 * store, so that a permit takes only one round trip.
 */
export class StoreClient {
  private readonly owner = uniqueId();
  /** The permits whose time in the store may still be too early, oldest first. */
  private readonly unsettled = new LinkedList<Permit>();
  /** The permits that have a correction for the next call to the store. */
  private changed: Permit[] = [];
  /** By counter: how many of its charges have yet to be settled. */
  private readonly provisional = new Map<string, number>();
  private nextReviewAt = Number.NEGATIVE_INFINITY;
  private readonly permitEvents: PermitEvents;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly events: StoreClientEvents,
  ) {
    this.permitEvents = {
      onSent: (permit: Permit): void => {
        if (store.shared || !permit.charges.every(outlastsQuickReply)) this.noteChange(permit);
        events.onSent(permit);
        // Report a late start at once, or other processes and short windows would count it as earlier than it was.
        if ((permit.sentAt ?? 0) - permit.grantedAt > LATE_MS) this.flush().catch(events.onError);
      },
      onSeen: (permit: Permit): void => {
        this.noteChange(permit);
        events.onSeen(permit);
      },
      onSettled: (permit: Permit): void => {
        this.noteChange(permit);
        // Sent at once, because other processes may be waiting for the refund.
        this.flush().then(() => events.onSettled(permit), events.onError);
      },
      onProvisional: (permit: Permit, counters: readonly Counter[]): (() => void) => {
        this.countProvisional(counters, 1);
        return (): void =>
          void this.flush().then(() => {
            this.countProvisional(counters, -1);
            events.onSettled(permit);
          }, events.onError);
      },
    };
  }

  /** Whether a running job of this process may yet refund a part of what it charged to this counter. */
  mayBeRefunded({ id }: Counter): boolean {
    return this.provisional.has(id);
  }

  get shared(): boolean {
    return this.store.shared;
  }

  /** Charges all or none. `since` is when the store first said no to this job: the longest waiting process goes first. */
  ask(charges: readonly Charge[], patienceMs: number, since?: number): Answer | Promise<Answer> {
    if (charges.length === 0) return this.freeAnswer();
    const claimant = this.shared
      ? { owner: this.owner, since, patienceMs: Math.min(patienceMs, Number.MAX_SAFE_INTEGER) }
      : undefined;
    return this.store.transact({ charges, corrections: this.corrections(), pauses: [], claimant });
  }

  /** The answer for a job with no charges, which needs no call to the store. */
  freeAnswer(): Answer {
    return { blockedBy: -1, readings: [], now: 0, localAt: this.clock.now() };
  }

  permit(charges: readonly Charge[], answer: Answer): Permit {
    const permit = new Permit(charges, answer, this.permitEvents);
    if (charges.length > 0) permit.node = this.unsettled.add(permit);
    return permit;
  }

  /** Stores a pause, so that it also holds the other processes that share the store, and the next run. */
  pause(counter: Counter, waitMs: number): void {
    if (this.shared) this.flush([{ counter, waitMs }]).catch(this.events.onError);
  }

  async flush(pauses: Request['pauses'] = []): Promise<void> {
    const corrections = this.corrections();
    if (corrections.length + pauses.length > 0) await this.store.transact({ charges: [], corrections, pauses });
  }

  private countProvisional(counters: readonly Counter[], change: number): void {
    for (const { id } of counters) {
      const count = (this.provisional.get(id) ?? 0) + change;
      if (count > 0) this.provisional.set(id, count);
      else this.provisional.delete(id);
    }
  }

  private noteChange(permit: Permit): void {
    this.unsettled.remove(permit.node);
    if (permit.charges.length > 0) this.changed.push(permit);
  }

  /**
   * Thousands of calls may start before the first is sent. Correcting them all for each new permit would take quadratic
   * time, so after a long review the next one waits, for a fraction of the shortest window.
   */
  private reviewUnsettled(now: number): void {
    let unsent = 0;
    let shortestMs = Number.POSITIVE_INFINITY;
    for (let place = this.unsettled.first; place && now - place.item.grantedAt >= UNANSWERED_MS; ) {
      const { item: permit, next } = place;
      if (permit.sentAt === undefined) {
        unsent += 1;
        this.changed.push(permit);
        for (const { counter } of permit.charges)
          if (counter.kind !== 'pause') shortestMs = Math.min(shortestMs, counter.periodMs);
      } else {
        this.noteChange(permit);
      }
      place = next;
    }
    if (unsent > LONG_REVIEW)
      this.nextReviewAt = now + Math.min(shortestMs / 2, (UNANSWERED_MS * unsent) / LONG_REVIEW);
  }

  private corrections(): Correction[] {
    const corrections: Correction[] = [];
    if (this.unsettled.size + this.changed.length === 0) return corrections;
    const now = this.clock.now();
    if (now >= this.nextReviewAt) this.reviewUnsettled(now);
    for (const permit of this.changed) permit.collectCorrections(now, corrections);
    this.changed = [];
    return corrections;
  }
}
