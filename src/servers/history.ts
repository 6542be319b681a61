/** The timing of one request. The server counted the request at some time between `sentAt` and `seenAt`. */
export interface Start {
  sentAt: number;
  /** When the server had certainly seen the request. Infinity while the request is in flight. */
  seenAt: number;
  /** When the reply came, if one did. */
  repliedAt?: number;
  /**
   * When the request was written to its socket. Set only for a slow server, where the time of the reply says little
   * about when the request arrived.
   */
  leftAt?: number;
  /** The request's sequence number in the order of sending. Missing for a request of another process (a peer). */
  number?: number;
  /** When the attempt ended. Missing for a request of another process. */
  endedAt?: number;
}

/** A request with no reply yet is assumed to have reached the server after this long. */
export const MAX_TRANSIT_MS = 500;
/** At a slow server, a request is assumed to arrive within `ms` plus `share` of the limit's window after it left. */
const USUAL_TRANSIT = { ms: 50, share: 0.05 };
/**
 * A request that takes longer than this to reach its socket has its start time corrected. A shorter delay counts as
 * jitter, which an inferred pace must leave room for.
 */
const USUAL_WRITE_MS = 8;
/** How many consecutive requests may reach the server out of order. */
const MAX_REORDERED = 64;

/**
 * If `starts` requests are sent within `ms`, the history keeps only that many. At such a rate, a long history would
 * take more CPU time than the requests do, and the average rate shows a limit just as well.
 */
const HIGH_RATE = { starts: 512, ms: 200 };

/** The time by which a request had reached the server. */
export function arrivedBy({ sentAt, seenAt }: Start): number {
  return Math.min(seenAt, sentAt + MAX_TRANSIT_MS);
}

/**
 * A bounded log of the latest requests that a server has counted or may yet count, in the order of sending. It is used
 * to infer the server's limits, and to tell when a sliding window has room again.
 */
export class StartHistory {
  starts: Start[] = [];
  /** How many old starts have been dropped from the front of `starts`. */
  droppedCount = 0;

  constructor(private readonly capacity: () => number) {}

  get total(): number {
    return this.droppedCount + this.starts.length;
  }

  add(start: Start): void {
    if (this.starts.push(start) % MAX_REORDERED !== 0) return;
    const isHighRate =
      start.sentAt - (this.starts.at(-HIGH_RATE.starts)?.sentAt ?? Number.NEGATIVE_INFINITY) < HIGH_RATE.ms;
    const capacity = Math.min(this.capacity(), isHighRate ? HIGH_RATE.starts : Number.POSITIVE_INFINITY);
    if (this.starts.length < 2 * capacity) return;
    const dropped = this.starts.length - capacity;
    this.starts = this.starts.slice(dropped);
    this.droppedCount += dropped;
  }

  /**
   * Adds `count` starts of other processes, spread evenly between two times. A negative `count` removes the latest such
   * starts instead.
   */
  addPeers(count: number, from: number, to: number): void {
    for (let index = 1; index <= count; index++) {
      const at = from + ((to - from) * index) / (count + 1);
      this.add({ sentAt: at, seenAt: at });
    }
    const { starts } = this;
    for (let [index, left] = [starts.length - 1, -count]; index >= 0 && left > 0; index--)
      if (starts[index]?.number === undefined) left -= starts.splice(index, 1).length;
  }

  /**
   * Moves a start that waited for its connection to the time when it was written, unless a later start exists: the
   * order must not change.
   */
  noteWritten(start: Start, at: number): void {
    if (at - start.sentAt > USUAL_WRITE_MS && this.starts.at(-1) === start) start.sentAt = at;
  }

  remove(start: Start): void {
    const index = this.starts.lastIndexOf(start);
    if (index >= 0) this.starts.splice(index, 1);
  }

  /** The index of the first start that was sent after `time`. */
  indexAfter(time: number): number {
    let [low, high] = [0, this.starts.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.starts[middle] as Start).sentAt > time) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** How many requests may have reached the server after `time`. */
  countAfter(time: number): number {
    const sure = this.indexAfter(time);
    let count = this.starts.length - sure;
    for (let index = this.indexAfter(time - MAX_TRANSIT_MS); index < sure; index++)
      if (arrivedBy(this.starts[index] as Start) > time) count += 1;
    return count;
  }

  /**
   * The earliest time for the next start under a limit of `count` in any `windowMs`. Infinity if too few starts are
   * remembered to tell.
   */
  opensAt(count: number, windowMs: number): number {
    const last = this.starts.length - Math.floor(count);
    if (last < 0) return this.total < count ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    const usualTransitMs = USUAL_TRANSIT.ms + USUAL_TRANSIT.share * windowMs;
    let latest = Number.NEGATIVE_INFINITY;
    for (let index = Math.max(0, last - MAX_REORDERED); index <= last; index++) {
      const start = this.starts[index] as Start;
      latest = Math.max(
        latest,
        Math.min(arrivedBy(start), (start.leftAt ?? Number.POSITIVE_INFINITY) + usualTransitMs),
      );
    }
    return latest + windowMs;
  }
}
