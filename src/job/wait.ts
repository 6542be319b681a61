import type { Counter } from '../limiter/counter.js';

/** Why a job can't start yet, and until when. */
export interface Wait {
  /**
   * `limit`: one of the user's. `server`: it asked for a pause. `pace`: what was learnt of it. `reply`: an answer is
   * awaited, which counts against no `--max-wait`. `refused`: it has refused too often to wait for. `outage`:
   * it is down, which has `--max-outage` for its bound. `hopeless`: the job would fail, and is not sent.
   */
  cause: 'limit' | 'server' | 'pace' | 'reply' | 'refused' | 'outage' | 'hopeless';
  until: number;
  reason: string;
  counter?: Counter;
  /** The server did not say how long. */
  isGuess?: boolean;
  /** When an outage began. */
  since?: number;
}
