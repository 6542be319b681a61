import type { Evidence } from './window-fit.js';

/** More starts would take too long to replay for every rate. */
const MOST_EVENTS = 2000;
/** The slowest rate that is tried, as a share of the fastest. */
const SLOWEST_SHARE = 1 / 200;
const SMALLEST_BUCKET = 2;

interface Event {
  at: number;
  isAccepted: boolean;
}

/** The size of a bucket with this refill that holds all that was taken, and was empty at each refusal. */
function sizeFor(events: readonly Event[], perMs: number, slack: number): number | undefined {
  let [missing, latest, leastSize, mostSize] = [0, events[0]?.at ?? 0, 0, Number.POSITIVE_INFINITY];
  for (const { at, isAccepted } of events) {
    missing = Math.max(0, missing - (at - latest) * perMs);
    latest = at;
    if (isAccepted) leastSize = Math.max(leastSize, ++missing);
    else mostSize = Math.min(mostSize, missing + 1);
    if (leastSize > mostSize + slack) return undefined;
  }
  return leastSize;
}

/** The slowest and the fastest refill, up to `fastest`, of a token bucket that would have done what the server did. */
export function fitBucket(
  { accepted, refused }: Evidence,
  fastest: number,
  jitterMs: number,
): [least: number, most: number] | undefined {
  // A refusal is put last among the starts that went with it, since they may all have overtaken it.
  const events: Event[] = [
    ...accepted.map(({ sentAt }) => ({ at: sentAt, isAccepted: true })),
    ...refused.map(({ seenAt }) => ({ at: seenAt, isAccepted: false })),
  ].sort((a, b) => a.at - b.at);
  if (events.length > MOST_EVENTS) return undefined;
  // Between two rates that are tried, the whole run differs by half a start at most.
  const step = 1 + Math.min(0.01, 0.5 / events.length);
  let found: [number, number] | undefined;
  for (let perMs = fastest; perMs > fastest * SLOWEST_SHARE; perMs /= step) {
    const slack = perMs * jitterMs + 0.25;
    const size = sizeFor(events, perMs, slack);
    // A server that takes no burst is the simpler explanation.
    if (size !== undefined && !found && size < SMALLEST_BUCKET + slack) return undefined;
    if (size !== undefined) found = [perMs, found?.[1] ?? perMs];
    else if (found) break;
  }
  return found;
}
