import { Semaphore } from './semaphore.js';

/**
 * After this many attempts at one key have met a failing server, its jobs stop taking turns. The engine needs many
 * waiting jobs to find out that a server is down, and holds them back itself meanwhile.
 */
const FAILURES_TO_OPEN = 3;

interface Flight {
  turns: Semaphore;
  futileTurns: number;
  serverFailures: number;
  onAnswer?: Set<() => void>;
}

/** Ends a turn. `serverFailures` is how many of its attempts met a failing server. */
type EndTurn = (isAnswered: boolean, serverFailures?: number) => void;

/** Makes the jobs that have one key take turns, so that the first asks and the others find its answer in the cache. */
export class SingleFlight {
  /** How many jobs are waiting for their turn. */
  waiting = 0;
  private readonly flights = new Map<string, Flight>();

  /** Resolves with the function that ends the turn. Call that once, with whether the cache now has an answer. */
  async enter(key: string): Promise<EndTurn> {
    const flight: Flight = this.flights.get(key) ?? { turns: new Semaphore(1), futileTurns: 0, serverFailures: 0 };
    this.flights.set(key, flight);
    const turn = flight.turns.acquire();
    if (turn) {
      this.waiting += 1;
      await turn;
      this.waiting -= 1;
    }
    return (isAnswered, serverFailures = 0) => {
      flight.futileTurns = isAnswered ? 0 : flight.futileTurns + 1;
      flight.serverFailures = isAnswered ? 0 : flight.serverFailures + serverFailures;
      const isOpen = flight.serverFailures >= FAILURES_TO_OPEN;
      if (isOpen) flight.onAnswer ??= new Set();
      if (isAnswered) {
        for (const listener of flight.onAnswer ?? []) listener();
        flight.onAnswer?.clear();
      }
      // Each failure lets one more job ask at once. One at a time would be slow if all fail, and all at once would
      // waste the limit if the next succeeds.
      flight.turns.resize(isOpen ? Number.POSITIVE_INFINITY : Math.max(1, flight.futileTurns));
      flight.turns.release();
      if (flight.turns.isIdle) this.flights.delete(key);
    };
  }

  /** The functions that are called when the key gets an answer. Undefined unless its jobs have ever stopped taking turns. */
  listenersOf(key: string): Set<() => void> | undefined {
    return this.flights.get(key)?.onAnswer;
  }
}
