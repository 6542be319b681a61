import type { Charge, Counter } from '../limiter/counter.js';
import { isOnGrid } from '../limiter/counter.js';
import type { Reading } from '../limiter/decide.js';
import type { Answer } from '../limiter/store.js';
import type { Correction } from '../limiter/tally.js';
import type { Place } from '../support/roster.js';

export interface PermitEvents {
  onSent(permit: Permit): void;
  onSeen(permit: Permit): void;
  onSettled(permit: Permit): void;
  onProvisional(permit: Permit, counters: readonly Counter[]): () => void;
}

/**
 * Leave to start once. It is stored as counting from a margin after it was granted, and corrected as the job says
 * when it really left and when the server had surely seen it.
 */
export class Permit {
  readonly readings: readonly Reading[];
  readonly grantedAt: number;
  sentAt: number | undefined;
  /** Kept by `Budget`. */
  place: Place<Permit> | undefined;
  private seenAt = Number.POSITIVE_INFINITY;
  private isUnused = false;
  /** By charge: what the store has as its cost, and what it is to have. Only a settled permit has them. */
  private costs: Array<{ stored: number; settled: number }> | undefined;
  /** For each charge, the time that the store has, on the counter's clock. Nothing once it has been given back. */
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

  /** The server had surely counted it by `at`. */
  seen(at: number): void {
    if (this.seenAt <= at) return;
    this.seenAt = at;
    this.sent(at);
    this.events.onSeen(this);
  }

  /** The start never left, so it spends no quota. It still keeps the pace. */
  unused(at: number): void {
    this.isUnused = true;
    this.seen(at);
  }

  /** Says that some of what these counters were charged may come back, until the result is called. */
  provisional(counters: readonly Counter[]): () => void {
    return this.events.onProvisional(this, counters);
  }

  /** `costOf` gives what a charge really came to, or nothing to leave it. */
  settle(costOf: (charge: Charge) => number | undefined): void {
    this.costs ??= this.charges.map(({ cost }) => ({ stored: cost, settled: cost }));
    this.costs.forEach((each, index) => {
      each.settled = costOf(this.charges[index] as Charge) ?? each.settled;
    });
    if (this.costs.some(({ stored, settled }) => stored !== settled)) this.events.onSettled(this);
  }

  /** Adds what the store has yet to hear. A start that has not left counts from `now`, so its window can't forget it. */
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
      // An even pace holds its lane until the start has left.
      if (this.sentAt === undefined && counter.kind === 'gap') return;
      const to = reading.now + (Math.min(this.seenAt, (this.sentAt ?? now) + marginMs) - this.grantedAt);
      if (Math.abs(to - from) < 0.001) return;
      corrections.push({ counter, cost, mark: reading.mark, from, to });
      this.stored[index] = to;
    });
  }
}
