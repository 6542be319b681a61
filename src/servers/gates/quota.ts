import { NO_TOKENS, type Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { QuotaBook } from '../quotas/quota-book.js';
import type { Flight, Traffic } from '../traffic.js';
import type { Gate, Head } from './gate.js';
import { awaitReply, LONGEST_ALONE_MS } from './gate.js';

/** On a shared budget, this many processes may each have as much in flight as we do. */
const PEERS = 4;

export interface QuotaOptions {
  name: string;
  traffic: Traffic;
  book: QuotaBook;
  shared: boolean;
  /** The server's name for the quota, if it has one. */
  resource?(): string;
  onPause(waitMs: number): void;
}

/** Spends what the server says remains, less what is in flight, and then waits until there is more. */
export class QuotaGate implements Gate {
  constructor(private readonly options: QuotaOptions) {}

  hold(now: number, tokens: Tokens): Wait | undefined {
    const { name, traffic, book, shared } = this.options;
    if (book.accounts.size === 0) return undefined;
    const shortage = book.shortage(tokens, shared ? PEERS : 1, now);
    if (!shortage) return undefined;
    const { opensAt, certain } = shortage;
    if (now < opensAt)
      return certain
        ? {
            cause: 'server',
            until: opensAt,
            reason: `${name}'s ${`${this.options.resource?.() ?? ''} quota`.trim()} is used up`,
          }
        : awaitReply(name, opensAt);
    // A reset promises no full refill, so one request finds out what there is.
    const isScouting = traffic.inFlight.requests > 0 && traffic.lastStartAt >= shortage.takenFrom;
    const until = Math.min(traffic.lastStartAt + LONGEST_ALONE_MS, shortage.reckonedAt);
    return isScouting && now < until ? awaitReply(name, until) : undefined;
  }

  remembers(): boolean {
    return !this.options.book.isEmpty;
  }

  onStart(flight: Flight): void {
    this.options.book.noteStart(flight);
  }

  onHead(flight: Flight, { signals, isError }: Head, now: number): void {
    const { book, onPause, shared } = this.options;
    if (signals.quotas.length === 0 && book.isEmpty) return;
    book.record(signals, flight, now, isError);
    const shortage = shared ? book.shortage(NO_TOKENS, 0, now) : undefined;
    if (shortage && shortage.opensAt > now) onPause(shortage.opensAt - now);
  }
}
