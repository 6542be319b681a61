import type { Signals, Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { InFlightRequest } from '../traffic.js';

/** What gates need to know about a response's status and headers. */
export interface Head {
  signals: Signals;
  /** Whether the status is one that a refusal may have. */
  isError: boolean;
}

/**
 * One reason to hold back a server's requests. A gate observes the attempts and can delay a start. It can never let
 * through a start that another gate or a limit holds.
 */
export interface Gate {
  /** The wait before a request that costs `tokens` may start, or undefined if this gate has no objection. */
  hold(now: number, tokens: Tokens): Wait | undefined;
  /** Whether the gate has state that is worth keeping while the server has no jobs. */
  isWorthKeeping?(now: number): boolean;
  onStart?(request: InFlightRequest): void;
  /** Called when a response's status and headers have come. */
  onHead?(request: InFlightRequest, head: Head, now: number): void;
  onEnd?(request: InFlightRequest): void;
}

/** The longest that other requests wait for one that was sent alone, in case that request hangs. */
export const MAX_ALONE_MS = 5000;

/** A wait for a reply from the server called `name`, which ends at `until` at the latest. */
export function awaitReply(name: string, until: number): Wait {
  return { cause: 'reply', until, reason: `waiting to hear from ${name}` };
}
