import type { Signals, Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { Flight } from '../traffic.js';

/** The head of a response. */
export interface Head {
  signals: Signals;
  /** Whether its status is one that a refusal may have. */
  isError: boolean;
}

/** One reason to hold a server's jobs back. It is told of the attempts, and can never let a start through. */
export interface Gate {
  hold(now: number, tokens: Tokens): Wait | undefined;
  /** Whether it knows something that is worth keeping while the server has no jobs. */
  remembers?(now: number): boolean;
  onStart?(flight: Flight): void;
  /** The head of a response came. */
  onHead?(flight: Flight, head: Head, now: number): void;
  onEnd?(flight: Flight): void;
}

/** A request that goes alone and hangs must not hold up the others for long. */
export const LONGEST_ALONE_MS = 5000;

export function awaitReply(name: string, until: number): Wait {
  return { cause: 'reply', until, reason: `waiting to hear from ${name}` };
}
