import { Semaphore } from './semaphore.js';

/** Makes the jobs that have one key take turns, so that the first asks and the others find its answer in the cache. */
export class SingleFlight {
  /** How many jobs are waiting for their turn. */
  waiting = 0;
  private readonly flights = new Map<string, { turns: Semaphore; futileTurns: number }>();

  /** Resolves with the function that ends the turn. Call that once, with whether the cache now has an answer. */
  async enter(key: string): Promise<(isAnswered: boolean) => void> {
    const flight = this.flights.get(key) ?? { turns: new Semaphore(1), futileTurns: 0 };
    this.flights.set(key, flight);
    const turn = flight.turns.acquire();
    if (turn) {
      this.waiting += 1;
      await turn;
      this.waiting -= 1;
    }
    return (isAnswered) => {
      flight.futileTurns = isAnswered ? 0 : flight.futileTurns + 1;
      // Each failure lets one more job ask at once. One at a time would be slow if all fail, and all at once would
      // waste the limit if the next succeeds.
      flight.turns.resize(Math.max(1, flight.futileTurns));
      flight.turns.release();
      if (flight.turns.isIdle) this.flights.delete(key);
    };
  }
}
