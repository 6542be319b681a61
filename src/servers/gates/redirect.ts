import type { Wait } from '../../job/wait.js';
import type { InFlightRequest } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply, MAX_ALONE_MS } from './gate.js';

/**
 * Holds other requests while one that will get a short-lived redirect is in flight. The next permit then goes to
 * following that redirect, before it expires.
 */
export class RedirectGate implements Gate {
  /** Whether the server's redirects have been seen to expire, so that callers should use `sendAlone`. */
  isNeeded = false;
  private loneRequest: InFlightRequest | undefined;

  constructor(private readonly name: string) {}

  /** Holds all other requests until this one ends, or for `MAX_ALONE_MS`. */
  sendAlone(request: InFlightRequest): void {
    this.loneRequest = request;
  }

  hold(now: number): Wait | undefined {
    const until = this.loneRequest ? this.loneRequest.startedAt + MAX_ALONE_MS : now;
    return now < until ? awaitReply(this.name, until) : undefined;
  }

  onEnd(request: InFlightRequest): void {
    if (this.loneRequest === request) this.loneRequest = undefined;
  }
}
