import { arrivedBy, type History, type Start } from '../history.js';

/** A request that the controller learns from. */
export interface Entry {
  at: number;
  endedAt: number;
  /** Unknown while it is in flight, for another process's, and before the log's time. It still adds to the server's load. */
  outcome: 'served' | 'refused' | 'unknown';
  /** How many of the log's `counted` requests were sent before it. */
  before: number;
  /** For a refusal, how many more may have: they were sent later, and answered first. */
  overtakers: number;
}

/** A refusal of the log. `follows` says that it came right after the one before it, as in a clump of strays. */
export interface Refused {
  index: number;
  follows: boolean;
  /** How many requests were sent between the two. */
  between: number;
  /** If a pause lay between the two, the chance that trouble which is no limit lasts through it. */
  outlasts?: number;
}

/** The latest requests in the order of sending. `counted` are those that the server did not refuse. */
export interface Log {
  entries: readonly Entry[];
  counted: readonly Start[];
  refused: readonly Refused[];
}

type Numbered = Start & { number: number; isUnavailable: boolean };

const MOST_REFUSALS = 400;
/** Requests that are sent this close together, in time and in their order, may arrive in any order. */
const TOGETHER = { ms: 20, places: 4 };
const AT_ONE_GO_MS = 2;
/** Putting refusals in a later place favours every limit a little, so it is done for only so many. */
const MOST_REORDERED = 32;
const MOST_OVERTAKERS = 16;
/** Requests from just before a log begins still add to the server's load. */
const STILL_COUNTED_MS = 1000;
/** A clump of strays seldom outlasts such a pause, but an outage does. */
const PAUSE = { ms: 500, strays: 0.25, outage: 0.97 };

function isClump(a: Numbered | undefined, b: Numbered): boolean {
  if (!a) return false;
  return b.number - a.number <= 1 || (b.number - a.number <= TOGETHER.places && b.sentAt - a.sentAt < TOGETHER.ms);
}

/** The latest refusals in the order of sending, which is not the order of their replies. */
export class Refusals {
  /** How many of them were sent after the latest request that has been served. */
  unanswered = 0;
  readonly all: Numbered[] = [];
  private latestServed = -1;

  add(start: Start, isUnavailable = false): void {
    const { all } = this;
    const refused = { ...start, number: start.number ?? 0, isUnavailable };
    all.splice(all.findLastIndex(({ number }) => number <= refused.number) + 1, 0, refused);
    if (all.length > MOST_REFUSALS) all.shift();
    if (refused.number > this.latestServed) this.unanswered += 1;
  }

  noteServed({ number = 0 }: Start): void {
    if (number < this.latestServed) return;
    this.latestServed = number;
    if (this.unanswered > 0) this.unanswered = this.all.filter((each) => each.number > number).length;
  }

  /** The latest refusals, as far back as they were most of the requests. None, once later requests have been served. */
  get latest(): Start[] {
    const { all } = this;
    const isClose = (earlier: number, later: number): boolean => later - earlier < TOGETHER.places;
    if (!isClose(all.at(-1)?.number ?? 0, this.latestServed)) return [];
    const first = all.findLastIndex((each, index) => !isClose(all[index - 1]?.number ?? -TOGETHER.places, each.number));
    return all.slice(Math.max(0, first));
  }

  /** The log from the time `since`, as far back as both the history and the refusals are known. */
  log(history: History, since: number): Log {
    const oldest = [history.forgotten > 0 ? history.starts[0] : undefined, this.all.at(-MOST_REFUSALS)];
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
        entries.push({ at: start.sentAt, endedAt, outcome, before: next, overtakers: 0 });
      }
    };
    const ours = this.all.filter(({ sentAt }) => sentAt >= from);
    ours.forEach((start, place) => {
      // Of requests that left at one go, the server took those that reached it first, whatever their order here.
      const [previous, following] = [ours[place - 1], ours[place + 1]];
      const follows = isClump(previous, start);
      const mayMove = place < MOST_REORDERED && (follows || (following !== undefined && isClump(start, following)));
      addCounted(
        (each) =>
          each.sentAt < start.sentAt + (mayMove ? AT_ONE_GO_MS : 0) ||
          (each.sentAt === start.sentAt && (each.number ?? 0) < start.number),
      );
      // A later request that was answered first has overtaken it.
      const later = counted
        .slice(next, next + (place < MOST_REORDERED ? MOST_OVERTAKERS : 0))
        .filter(({ sentAt }) => sentAt <= arrivedBy(start));
      const overtakers = later.filter(({ heardAt }) => heardAt !== undefined && heardAt <= (start.heardAt ?? 0)).length;
      const isApart = follows && start.sentAt - (previous?.heardAt ?? start.sentAt) > PAUSE.ms;
      const outlasts = isApart ? PAUSE[start.isUnavailable ? 'outage' : 'strays'] : undefined;
      const between = Math.max(0, start.number - (previous?.number ?? start.number) - 1);
      refused.push({ index: entries.length, follows, between, outlasts });
      entries.push({ at: start.sentAt, endedAt: start.sentAt, outcome: 'refused', before: next, overtakers });
    });
    addCounted(() => true);
    // An outage refuses all that is in flight as it begins.
    for (let place = refused.length - 1; place > 0; place--) {
      const [earlier, { outlasts }] = [refused[place - 1] as Refused, refused[place] as Refused];
      if (outlasts === PAUSE.outage && earlier.follows) earlier.outlasts = outlasts;
    }
    return { entries, counted, refused };
  }
}
