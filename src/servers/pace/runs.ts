import type { History, Start } from '../history.js';
import type { Sent } from './loads.js';

/** Counts of requests. Refusals of requests that were sent one after another are one run. */
export interface Tally {
  sent: number;
  refused: number;
  runs: number;
}

export const NO_TALLY: Readonly<Tally> = { sent: 0, refused: 0, runs: 0 };

export function shareOf({ sent, refused }: Omit<Tally, 'runs'>): number {
  return refused / Math.max(1, sent);
}

/** A refused request. `isApart` says that a pause came before it, which makes it a run of its own. */
export type Refused = Start & { number: number; isApart: boolean };

/** How many requests are learnt from. */
const MOST_LOGGED = { accepted: 2000, refused: 256 };
/** Requests that are sent this close together, in time and in their order, may arrive in any order. */
const TOGETHER = { ms: 20, places: 4 };
/** A refusal that goes on with a run may be of the same clump of strays. It weighs more as they exceed strays' share. */
const SAME_RUN = { least: 0.05, most: 0.5, strayShare: 0.07 };

/** Whether there are far more refusals than a clump of strays explains. */
export function isMany(refused: number, accepted: number): boolean {
  return refused >= 5 && refused > 0.4 * accepted;
}

function isSameRun(a: Refused | undefined, b: Refused | undefined): boolean {
  if (!a || !b) return false;
  return b.number - a.number === 1 || (b.number - a.number <= TOGETHER.places && b.sentAt - a.sentAt < TOGETHER.ms);
}

/** The latest refusals in the order of sending, which is not the order of their replies. */
export class Runs {
  /** How many of them were sent after the latest request that has been served. */
  unanswered = 0;
  readonly all: Refused[] = [];
  private latestServed = -1;

  add(refused: Refused): void {
    const { all } = this;
    const index = all.findLastIndex(({ number }) => number < refused.number) + 1;
    all.splice(index, 0, refused);
    if (all.length > MOST_LOGGED.refused) all.shift();
    if (refused.number > this.latestServed) this.unanswered += 1;
  }

  noteServed({ number = 0 }: Start): void {
    if (number < this.latestServed) return;
    this.latestServed = number;
    if (this.unanswered > 0) this.unanswered = this.all.filter((each) => each.number > number).length;
  }

  /** The latest refusals, as far back as they were most of the requests. None, once later requests have been served. */
  get latest(): Refused[] {
    const { all } = this;
    const isClose = (earlier: number, later: number): boolean => later - earlier < TOGETHER.places;
    if (!isClose(all.at(-1)?.number ?? 0, this.latestServed)) return [];
    const first = all.findLastIndex((each, index) => !isClose(all[index - 1]?.number ?? -TOGETHER.places, each.number));
    return all.slice(Math.max(0, first));
  }

  /** The accepted and refused requests between two times, as far back as both are known. */
  log(history: History, wanted: number, to: number): Sent[] {
    const oldestAccepted =
      history.starts.at(-MOST_LOGGED.accepted) ?? (history.forgotten > 0 ? history.starts[0] : undefined);
    const from = Math.max(
      wanted,
      oldestAccepted?.sentAt ?? wanted,
      this.all.at(-MOST_LOGGED.refused)?.sentAt ?? wanted,
    );
    const accepted = history.starts.slice(history.indexAfter(from - 1e-6), history.indexAfter(to));
    const refused = this.all.filter(({ sentAt }) => sentAt >= from && sentAt <= to);
    // The 40 keeps a short log from looking worse than it is.
    const excess = isMany(refused.length, accepted.length)
      ? 1
      : refused.length / (refused.length + accepted.length + 40) - SAME_RUN.strayShare;
    const sameRun = Math.min(SAME_RUN.most, Math.max(SAME_RUN.least, 3 * excess));
    const sentOf = ({ sentAt, endedAt, pace = Number.POSITIVE_INFINITY, number }: Start, weight: number): Sent => {
      const isPeer = number === undefined;
      return { sentAt, endedAt: isPeer ? sentAt : (endedAt ?? Number.POSITIVE_INFINITY), pace, weight, isPeer };
    };
    return [
      ...accepted.map((start) => sentOf(start, 0)),
      ...refused.map((each, index) => sentOf(each, !each.isApart && isSameRun(refused[index - 1], each) ? sameRun : 1)),
    ].sort((a, b) => a.sentAt - b.sentAt);
  }
}
