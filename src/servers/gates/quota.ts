import type { Signals } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import { type QuotaBook, RESET_PADDING_MS } from '../quota-book.js';
import { exhaustedForMs } from '../signals/read-signals.js';
import type { Flight, Traffic } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply, LONGEST_ALONE_MS } from './gate.js';

/** On a shared budget, this many processes may each have as much in flight as we do. */
const PEERS = 4;

export interface QuotaOptions {
  name: string;
  traffic: Traffic;
  book: QuotaBook;
  shared: boolean;
  onPause(waitMs: number): void;
}

/** Spends what the server says remains, less what is in flight, and then waits for the reset. */
export class QuotaGate implements Gate {
  constructor(private readonly options: QuotaOptions) {}

  hold(now: number, tokens: number): Wait | undefined {
    const { name, traffic, book, shared } = this.options;
    const { inFlight, lastStartAt } = traffic;
    const shortage = book.shortage(
      tokens,
      shared ? { requests: PEERS * inFlight.requests, tokens: PEERS * inFlight.tokens } : inFlight,
    );
    if (!shortage) return undefined;
    if (now < shortage.resetAt) {
      return shortage.certain
        ? { cause: 'server', until: shortage.resetAt, reason: `${name}'s quota is used up` }
        : awaitReply(name, shortage.resetAt);
    }
    // A reset promises no full refill, so one request finds out what there is.
    const isScouting = inFlight.requests > 0 && lastStartAt >= shortage.resetAt;
    const until = lastStartAt + LONGEST_ALONE_MS;
    return isScouting && now < until ? awaitReply(name, until) : undefined;
  }

  remembers(): boolean {
    return !this.options.book.isEmpty;
  }

  onHead(flight: Flight, { quotas }: Signals, now: number): void {
    const { book, onPause } = this.options;
    if (quotas.length === 0 && book.isEmpty) return;
    book.record(quotas, flight.startedAt, flight.tokens, now);
    const exhaustedMs = exhaustedForMs(quotas);
    if (exhaustedMs) onPause(exhaustedMs + RESET_PADDING_MS);
  }
}
