import type { Charge, Counter } from '../limiter/counter.js';
import { isOnGrid } from '../limiter/counter.js';
import type { Reading } from '../limiter/decide.js';
import type { Answer } from '../limiter/store.js';
import type { Correction } from '../limiter/tally.js';
import type { ListNode } from '../support/linked-list.js';

export interface PermitEvents {
  onSent(permit: Permit): void;
  onSeen(permit: Permit): void;
  onSettled(permit: Permit): void;
  onProvisional(permit: Permit, counters: readonly Counter[]): () => void;
}

/**
 * Permission to start one request or command. The store records the start a safety margin later than the grant,
 * in case the request is slow to arrive. The job then reports when it was really sent and when the server had
 * surely seen it, and the stored time is corrected.
 */
export class Permit {
  readonly readings: readonly Reading[];
  readonly grantedAt: number;
  sentAt: number | undefined;
  /** Set by `StoreClient`. */
  node: ListNode<Permit> | undefined;
  /** Under `--slots`: frees the lease that came with this permit. It must be called once. */
  releaseLease: (() => void) | undefined;
  private seenAt = Number.POSITIVE_INFINITY;
  private isUnused = false;
  /** By charge: the cost that the store has, and the real cost. Set by the first `settle`. */
  private costs: Array<{ stored: number; settled: number }> | undefined;
  /** For each charge, the time that the store has, on the counter's clock. Unset once the charge is refunded. */
  private readonly stored: Array<number | undefined>;

  constructor(
    readonly charges: readonly Charge[],
    answer: Answer,
    private readonly events: PermitEvents,
  ) {
    this.readings = answer.readings;
    this.grantedAt = answer.localAt;
    this.stored = charges.map(({ marginMs }, index) => (answer.readings[index]?.now ?? 0) + marginMs);
  }

  /** The request was written to its socket, or the command was spawned. */
  sent(at: number): void {
    if (this.sentAt !== undefined) return;
    this.sentAt = at;
    this.events.onSent(this);
  }

  /** The server had surely counted the request by `at`. */
  seen(at: number): void {
    if (this.seenAt <= at) return;
    this.seenAt = at;
    this.sent(at);
    this.events.onSeen(this);
  }

  /** The request was never sent, so its quota is refunded. The gap to the next start still applies. */
  unused(at: number): void {
    this.isUnused = true;
    this.seen(at);
  }

  /** Marks the charges to these counters as partly refundable, until the returned function is called. */
  provisional(counters: readonly Counter[]): () => void {
    return this.events.onProvisional(this, counters);
  }

  /** Corrects the costs. `costOf` gives the real cost of a charge, or nothing to leave it as it is. */
  settle(costOf: (charge: Charge) => number | undefined): void {
    this.costs ??= this.charges.map(({ cost }) => ({ stored: cost, settled: cost }));
    this.costs.forEach((each, index) => {
      each.settled = costOf(this.charges[index] as Charge) ?? each.settled;
    });
    if (this.costs.some(({ stored, settled }) => stored !== settled)) this.events.onSettled(this);
  }

  /** Adds this permit's pending corrections. An unsent request is moved to `now`, so that it stays in its window. */
  collectCorrections(now: number, corrections: Correction[]): void {
    this.collectMoves(now, corrections);
    this.costs?.forEach((each, index) => {
      const [charge, reading, from] = [this.charges[index], this.readings[index], this.stored[index]];
      if (!charge || !reading || from === undefined || each.stored === each.settled) return;
      corrections.push({
        counter: charge.counter,
        cost: each.stored,
        mark: reading.mark,
        from,
        to: from,
        settled: each.settled,
        used: reading.used,
      });
      each.stored = each.settled;
    });
  }

  private collectMoves(now: number, corrections: Correction[]): void {
    this.charges.forEach(({ counter, cost: charged, marginMs }, index) => {
      const reading = this.readings[index];
      const from = this.stored[index];
      const cost = this.costs?.[index]?.stored ?? charged;

      if (!reading || from === undefined || cost === 0 || isOnGrid(counter)) return;
      if (this.isUnused && counter.kind !== 'gap') {
        corrections.push({ counter, cost, mark: reading.mark, from, to: from, refund: true });
        this.stored[index] = undefined;
        return;
      }
      // A gap needs no correction yet: the permit queue holds the next start until this request is sent.
      if (this.sentAt === undefined && counter.kind === 'gap') return;
      const to = reading.now + (Math.min(this.seenAt, (this.sentAt ?? now) + marginMs) - this.grantedAt);
      if (Math.abs(to - from) < 0.001) return;
      corrections.push({ counter, cost, mark: reading.mark, from, to });
      this.stored[index] = to;
    });
  }
}
