/** One start, which its server counted at some time between the two. */
export interface Start {
  sentAt: number;
  /** Never, while it is in flight. */
  seenAt: number;
  /** When its reply came, if one did. */
  heardAt?: number;
  /** When it was written to its socket, if its server is so slow that a late reply says little of the way there. */
  leftAt?: number;
  /** Its place in the order of sending and when its attempt ended. A peer's has none. */
  number?: number;
  endedAt?: number;
}

/** A start with no reply yet has surely arrived after this long. */
export const LONGEST_WAY_MS = 500;
/** How long after it left a request is taken to have arrived at a slow server: so long, and this share of a window. */
const USUAL_WAY = { ms: 50, share: 0.05 };
/** A shorter delay before a request is written counts as jitter, which a pace must leave room for. */
const USUAL_WRITE_MS = 8;
/** How many starts may overtake one another. */
const MOST_OVERTAKEN = 64;

/** At such a speed a long history would cost more than the requests do, and an average finds a limit as well. */
const FLOOD = { starts: 512, ms: 200 };

export function arrivedBy({ sentAt, seenAt }: Start): number {
  return Math.min(seenAt, sentAt + LONGEST_WAY_MS);
}

/** The latest starts that a server has counted, or may yet count, in their order. */
export class History {
  starts: Start[] = [];
  /** How many have been dropped from its front. */
  forgotten = 0;

  constructor(private readonly room: () => number) {}

  get total(): number {
    return this.forgotten + this.starts.length;
  }

  add(start: Start): void {
    if (this.starts.push(start) % MOST_OVERTAKEN !== 0) return;
    const isFlood = start.sentAt - (this.starts.at(-FLOOD.starts)?.sentAt ?? Number.NEGATIVE_INFINITY) < FLOOD.ms;
    const room = Math.min(this.room(), isFlood ? FLOOD.starts : Number.POSITIVE_INFINITY);
    if (this.starts.length < 2 * room) return;
    const dropped = this.starts.length - room;
    this.starts = this.starts.slice(dropped);
    this.forgotten += dropped;
  }

  /** Adds other processes' starts, evenly between two times. A negative `count` takes back the latest of them. */
  addPeers(count: number, from: number, to: number): void {
    for (let index = 1; index <= count; index++) {
      const at = from + ((to - from) * index) / (count + 1);
      this.add({ sentAt: at, seenAt: at });
    }
    const { starts } = this;
    for (let [index, left] = [starts.length - 1, -count]; index >= 0 && left > 0; index--)
      if (starts[index]?.number === undefined) left -= starts.splice(index, 1).length;
  }

  /** A start that waited for its connection counts from when it was written, unless that would change the order. */
  noteWritten(start: Start, at: number): void {
    if (at - start.sentAt > USUAL_WRITE_MS && this.starts.at(-1) === start) start.sentAt = at;
  }

  remove(start: Start): void {
    const index = this.starts.lastIndexOf(start);
    if (index >= 0) this.starts.splice(index, 1);
  }

  /** The index of the first that was sent after `time`. */
  indexAfter(time: number): number {
    let [low, high] = [0, this.starts.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.starts[middle] as Start).sentAt > time) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** How many may have arrived after `time`. */
  countAfter(time: number): number {
    const sure = this.indexAfter(time);
    let count = this.starts.length - sure;
    for (let index = this.indexAfter(time - LONGEST_WAY_MS); index < sure; index++)
      if (arrivedBy(this.starts[index] as Start) > time) count += 1;
    return count;
  }

  /** When one more start keeps to `count` in any `windowMs`. Never, if too few are remembered to tell. */
  opensAt(count: number, windowMs: number): number {
    const last = this.starts.length - Math.floor(count);
    if (last < 0) return this.total < count ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    const usualWayMs = USUAL_WAY.ms + USUAL_WAY.share * windowMs;
    let latest = Number.NEGATIVE_INFINITY;
    for (let index = Math.max(0, last - MOST_OVERTAKEN); index <= last; index++) {
      const start = this.starts[index] as Start;
      latest = Math.max(latest, Math.min(arrivedBy(start), (start.leftAt ?? Number.POSITIVE_INFINITY) + usualWayMs));
    }
    return latest + windowMs;
  }
}
