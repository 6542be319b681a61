// Builds the log of served and refused requests from which the pace controller infers limits. A "stray" is a random
// refusal that no limit caused. Strays may come several in a row, as a "clump".

import { arrivedBy, type Start, type StartHistory } from '../history.js';

/** One request in the log. */
export interface Entry {
  at: number;
  endedAt: number;
  /**
   * `unknown` for a request that is in flight, is another process's, or was sent before the log begins. Such a request
   * still adds to the server's load.
   */
  outcome: 'served' | 'refused' | 'unknown';
  /** How many of the log's `counted` requests were sent before this one. */
  countedBefore: number;
  /**
   * For a refusal, how many requests were sent later but answered first, and so may have reached the server before it.
   */
  overtakenBy: number;
}

/** One refusal in the log. */
export interface Refused {
  /** The refusal's index in `Log.entries`. */
  index: number;
  /** Whether it came right after the previous refusal, as in a clump of strays. */
  follows: boolean;
  /** How many requests were sent between the previous refusal and this one. */
  between: number;
  /**
   * Set if there was a pause since the previous refusal: the probability that a clump or an outage lasts through it.
   */
  outlastsPauseChance?: number;
}

/** The latest requests in the order of sending. `counted` holds those that the server did not refuse. */
export interface Log {
  entries: readonly Entry[];
  counted: readonly Start[];
  refused: readonly Refused[];
}

type Numbered = Start & { number: number; isUnavailable: boolean };

const MAX_REFUSALS = 400;
/** Requests that are sent this close together, in time and in sequence, may arrive in any order. */
const TOGETHER = { ms: 20, places: 4 };
/** Requests that are sent within this time of each other count as simultaneous. */
const SIMULTANEOUS_MS = 2;
/**
 * Only this many refusals are assumed to have reached the server after requests that were sent later. The assumption
 * makes every candidate limit look a little likelier than it is.
 */
const MAX_REORDERED = 32;
const MAX_OVERTAKERS = 16;
/** Requests sent up to this long before the log begins still add to the server's load. */
const STILL_COUNTED_MS = 1000;
/** The probabilities that a clump of strays, and that an outage, lasts through a pause of more than `ms`. */
const PAUSE = { ms: 500, strays: 0.25, outage: 0.97 };

function isClump(a: Numbered | undefined, b: Numbered): boolean {
  if (!a) return false;
  return b.number - a.number <= 1 || (b.number - a.number <= TOGETHER.places && b.sentAt - a.sentAt < TOGETHER.ms);
}

/** A scope's latest refusals, kept in the order of sending, which may differ from the order of their replies. */
export class Refusals {
  /** How many refused requests were sent after the latest request that has been served. */
  sinceLastServed = 0;
  readonly all: Numbered[] = [];
  private latestServed = -1;

  add(start: Start, isUnavailable = false): void {
    const { all } = this;
    const refused = { ...start, number: start.number ?? 0, isUnavailable };
    all.splice(all.findLastIndex(({ number }) => number <= refused.number) + 1, 0, refused);
    if (all.length > MAX_REFUSALS) all.shift();
    if (refused.number > this.latestServed) this.sinceLastServed += 1;
  }

  noteServed({ number = 0 }: Start): void {
    if (number < this.latestServed) return;
    this.latestServed = number;
    if (this.sinceLastServed > 0) this.sinceLastServed = this.all.filter((each) => each.number > number).length;
  }

  /**
   * The current run of refusals, going back for as long as they were close together. Empty once later requests have
   * been served.
   */
  get latest(): Start[] {
    const { all } = this;
    const isClose = (earlier: number, later: number): boolean => later - earlier < TOGETHER.places;
    if (!isClose(all.at(-1)?.number ?? 0, this.latestServed)) return [];
    const first = all.findLastIndex((each, index) => !isClose(all[index - 1]?.number ?? -TOGETHER.places, each.number));
    return all.slice(Math.max(0, first));
  }

  /** Merges the history and the refusals into a log from the time `since`, or from as far back as both are known. */
  log(history: StartHistory, since: number): Log {
    const oldest = [history.droppedCount > 0 ? history.starts[0] : undefined, this.all.at(-MAX_REFUSALS)];
    const from = Math.max(...oldest.map((start) => start?.sentAt ?? since), since);
    const counted = history.starts.slice(history.indexAfter(from - STILL_COUNTED_MS));
    const [entries, refused]: [Entry[], Refused[]] = [[], []];
    let next = 0;
    const addCounted = (isBefore: (start: Start) => boolean): void => {
      for (let start = counted[next]; start && isBefore(start); start = counted[++next]) {
        const isPeer = start.number === undefined;
        const endedAt = isPeer ? start.sentAt : (start.endedAt ?? Number.POSITIVE_INFINITY);
        const outcome =
          isPeer || start.sentAt < from || start.seenAt === Number.POSITIVE_INFINITY ? 'unknown' : 'served';
        entries.push({ at: start.sentAt, endedAt, outcome, countedBefore: next, overtakenBy: 0 });
      }
    };
    const ours = this.all.filter(({ sentAt }) => sentAt >= from);
    ours.forEach((start, place) => {
      // Of simultaneous requests, the server served those that reached it first, whatever their order here. So a
      // refusal in a clump is placed after them.
      const [previous, following] = [ours[place - 1], ours[place + 1]];
      const follows = isClump(previous, start);
      const mayMove = place < MAX_REORDERED && (follows || (following !== undefined && isClump(start, following)));
      addCounted(
        (each) =>
          each.sentAt < start.sentAt + (mayMove ? SIMULTANEOUS_MS : 0) ||
          (each.sentAt === start.sentAt && (each.number ?? 0) < start.number),
      );
      // A later request that was answered first has overtaken the refused one.
      const later = counted
        .slice(next, next + (place < MAX_REORDERED ? MAX_OVERTAKERS : 0))
        .filter(({ sentAt }) => sentAt <= arrivedBy(start));
      const overtakenBy = later.filter(
        ({ repliedAt }) => repliedAt !== undefined && repliedAt <= (start.repliedAt ?? 0),
      ).length;
      const isApart = follows && start.sentAt - (previous?.repliedAt ?? start.sentAt) > PAUSE.ms;
      const outlastsPauseChance = isApart ? PAUSE[start.isUnavailable ? 'outage' : 'strays'] : undefined;
      const between = Math.max(0, start.number - (previous?.number ?? start.number) - 1);
      refused.push({ index: entries.length, follows, between, outlastsPauseChance });
      entries.push({
        at: start.sentAt,
        endedAt: start.sentAt,
        outcome: 'refused',
        countedBefore: next,
        overtakenBy,
      });
    });
    addCounted(() => true);
    // An outage refuses everything that is in flight when it begins, so count those refusals as part of the outage.
    for (let place = refused.length - 1; place > 0; place--) {
      const [earlier, { outlastsPauseChance }] = [refused[place - 1] as Refused, refused[place] as Refused];
      if (outlastsPauseChance === PAUSE.outage && earlier.follows) earlier.outlastsPauseChance = outlastsPauseChance;
    }
    return { entries, counted, refused };
  }
}
