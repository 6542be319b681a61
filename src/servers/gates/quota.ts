import { NO_TOKENS, type Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { AnnouncedQuotas } from '../quotas/announced-quotas.js';
import type { InFlightRequest, Traffic } from '../traffic.js';
import type { Gate, Head } from './gate.js';
import { awaitReply, MAX_ALONE_MS } from './gate.js';

/** If other processes share the `--name`, assume this many processes, each with as much in flight as this one. */
const PEERS = 4;

export interface QuotaOptions {
  name: string;
  traffic: Traffic;
  quotas: AnnouncedQuotas;
  shared: boolean;
  /** The server's name for the quota, if it has one. */
  resource?(): string;
  /** Called when a shared quota is used up, so that other processes pause too. */
  onPause(waitMs: number): void;
}

/**
 * Enforces the quotas that a server announces in its headers. Requests may use what remains, less what is in flight,
 * and then wait until the quota resets or refills.
 */
export class QuotaGate implements Gate {
  constructor(private readonly options: QuotaOptions) {}

  hold(now: number, tokens: Tokens): Wait | undefined {
    const { name, traffic, quotas, shared } = this.options;
    if (quotas.trackers.size === 0) return undefined;
    const shortage = quotas.shortage(tokens, shared ? PEERS : 1, now);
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
    // A reset does not promise a full quota, so send one request first to learn how much there is.
    const isCheckingQuota = traffic.inFlight.requests > 0 && traffic.lastStartAt >= shortage.takenFrom;
    const until = Math.min(traffic.lastStartAt + MAX_ALONE_MS, shortage.predictedAt);
    return isCheckingQuota && now < until ? awaitReply(name, until) : undefined;
  }

  isWorthKeeping(): boolean {
    return !this.options.quotas.isEmpty;
  }

  onStart(request: InFlightRequest): void {
    this.options.quotas.noteStart(request);
  }

  onHead(request: InFlightRequest, { signals, isError }: Head, now: number): void {
    const { quotas, onPause, shared } = this.options;
    if (signals.quotas.length === 0 && quotas.isEmpty) return;
    quotas.record(signals, request, now, isError);
    const shortage = shared ? quotas.shortage(NO_TOKENS, 0, now) : undefined;
    if (shortage && shortage.opensAt > now) onPause(shortage.opensAt - now);
  }
}
