// The ways in which a server may count. Each gives, for every request, the load that the accepted ones before it made.

/** A request that the controller learns from. */
export interface Sent {
  sentAt: number;
  endedAt: number;
  /** The pace that was kept when it was sent, in starts a second. */
  pace: number;
  /** 0 if it was accepted, 1 if it began a run of refusals, and little if it went on with one. */
  weight: number;
  /** Another process sent it, so it adds to the load, but its answer is not known. */
  isPeer?: boolean;
}

/** How many were accepted in the last `windowMs`. */
export function windowLoads(log: readonly Sent[], windowMs: number): number[] {
  const times: number[] = [];
  let first = 0;
  return log.map(({ sentAt, weight }) => {
    while ((times[first] ?? sentAt) <= sentAt - windowMs) first += 1;
    const load = times.length - first;
    if (weight === 0) times.push(sentAt);
    return load;
  });
}

/** How many tokens are missing from a bucket that refills at this rate. */
export function bucketLoads(log: readonly Sent[], perSecond: number): number[] {
  let [missing, latest] = [0, 0];
  return log.map(({ sentAt, weight }) => {
    const load = Math.max(0, missing - ((sentAt - latest) * perSecond) / 1000);
    [missing, latest] = [load + Number(weight === 0), sentAt];
    return load;
  });
}

/** The rate that the gap to the last accepted request comes to. */
export function gapLoads(log: readonly Sent[]): number[] {
  let latest = Number.NEGATIVE_INFINITY;
  return log.map(({ sentAt, weight }) => {
    const load = 1000 / (sentAt - latest);
    if (weight === 0) latest = sentAt;
    return load;
  });
}

/** How many accepted requests had yet to end. */
export function inFlightLoads(log: readonly Sent[]): number[] {
  const ends = Float64Array.from(
    log.filter(({ weight }) => weight === 0),
    ({ endedAt }) => endedAt,
  ).sort();
  let [started, ended] = [0, 0];
  return log.map(({ sentAt, weight }) => {
    while (ended < started && (ends[ended] as number) <= sentAt) ended += 1;
    const load = started - ended;
    if (weight === 0) started += 1;
    return load;
  });
}

/** Requests a second. A long gap between bursts is left out. */
export function rateOf(log: readonly Sent[]): number {
  const gaps = log.slice(1).map(({ sentAt }, index) => sentAt - (log[index] as Sent).sentAt);
  const busy = gaps.filter((gapMs) => gapMs < 900);
  const counted = busy.length < 0.75 * gaps.length ? gaps : busy;
  return (1000 * counted.length) / counted.reduce((sum, gapMs) => sum + gapMs, 0);
}
