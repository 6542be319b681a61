import type { Charge, Counter } from '../limiter/counter.js';
import { isOnGrid } from '../limiter/counter.js';
import type { Request } from '../limiter/decide.js';
import type { Answer, Store } from '../limiter/store.js';
import type { Correction } from '../limiter/tally.js';
import type { Clock } from '../support/clock.js';
import { Roster } from '../support/roster.js';
import { Permit, type PermitEvents } from './permit.js';

/** A start that leaves later than this after its permit is late. */
const LATE_MS = 2;
/** A start with no reply after this long is kept from ageing in its window. A quicker one needs just one correction. */
const UNANSWERED_MS = 20;

export interface BudgetEvents extends Omit<PermitEvents, 'onProvisional'> {
  onError(error: unknown): void;
}

function outlastsQuickReply({ counter }: Charge): boolean {
  return isOnGrid(counter) || (counter.kind === 'sliding' && counter.periodMs > UNANSWERED_MS);
}

/** This process's side of a store. Corrections ride along with the next request, so a permit is one round trip. */
export class Budget {
  private readonly owner = `${process.pid}-${Math.random().toString(36).slice(2)}`;
  /** The starts whose stored time may be too early, oldest first. */
  private readonly unsettled = new Roster<Permit>();
  private changed: Permit[] = [];
  /** By counter: how many of its charges have yet to be settled. */
  private readonly provisional = new Map<string, number>();
  private readonly permitEvents: PermitEvents;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly events: BudgetEvents,
  ) {
    this.permitEvents = {
      onSent: (permit: Permit): void => {
        if (store.shared || !permit.charges.every(outlastsQuickReply)) this.noteChange(permit);
        events.onSent(permit);
        // A late start is reported at once: other processes must hear of it, and a window must before it ends.
        if ((permit.sentAt ?? 0) - permit.grantedAt > LATE_MS) this.flush().catch(events.onError);
      },
      onSeen: (permit: Permit): void => {
        this.noteChange(permit);
        events.onSeen(permit);
      },
      onSettled: (permit: Permit): void => {
        this.noteChange(permit);
        // Other processes may be waiting for what comes back.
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

  /** Whether a running job of this process may yet give some of it back. */
  mayGetBack({ id }: Counter): boolean {
    return this.provisional.has(id);
  }

  get shared(): boolean {
    return this.store.shared;
  }

  /** Charges all or none. `since` is the store's time at the first refusal, which is the place in line. */
  ask(charges: readonly Charge[], patienceMs: number, since?: number): Answer | Promise<Answer> {
    if (charges.length === 0) return this.freeAnswer();
    const claimant = this.shared
      ? { owner: this.owner, since, patienceMs: Math.min(patienceMs, Number.MAX_SAFE_INTEGER) }
      : undefined;
    return this.store.transact({ charges, corrections: this.corrections(), pauses: [], claimant });
  }

  /** A start that is charged to nothing needs no word from the store. */
  freeAnswer(): Answer {
    return { blockedBy: -1, readings: [], now: 0, localAt: this.clock.now() };
  }

  permit(charges: readonly Charge[], answer: Answer): Permit {
    const permit = new Permit(charges, answer, this.permitEvents);
    if (charges.length > 0) permit.place = this.unsettled.add(permit);
    return permit;
  }

  /** Holds every process that shares the budget, and the next run. */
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
    this.unsettled.remove(permit.place);
    if (permit.charges.length > 0) this.changed.push(permit);
  }

  private corrections(): Correction[] {
    const corrections: Correction[] = [];
    if (this.unsettled.size + this.changed.length === 0) return corrections;
    const now = this.clock.now();
    for (let place = this.unsettled.first; place && now - place.item.grantedAt >= UNANSWERED_MS; ) {
      const { item: permit, next } = place;
      if (permit.sentAt === undefined) this.changed.push(permit);
      else this.noteChange(permit);
      place = next;
    }
    for (const permit of this.changed) permit.collectCorrections(now, corrections);
    this.changed = [];
    return corrections;
  }
}
