// The atomic step behind `--slots`. A lease is one process's right to one of the slots that a budget's processes share.
// `stores/redis-leases.ts` is a Lua port of it: change the two together.

/** A process that has not been heard from for this long loses its leases. */
export const LEASE_MS = 12_000;
/** How often a holder renews its leases. */
export const RENEW_MS = 1000;
/** A waiter that has been silent for this long is passed over, so that a dead one does not keep a slot idle. */
export const PLACE_MS = 2 * RENEW_MS;
/** After the store has lost a record, no lease is granted for this long, so that every holder can put its own back. */
export const RECOVERY_MS = 2 * RENEW_MS;

/** A process's whole state, and not a change to it. So a request can be sent twice, and it restores what was lost. */
export interface LeaseRequest {
  /** A random id of the process. */
  owner: string;
  host: string;
  pid: number;
  /** Its `--slots`. */
  slots: number;
  /** How many leases it keeps. */
  held: number;
  /** Whether it asks for one more. */
  wants: boolean;
  /** Rises by one with each request. */
  serial: number;
  /** Whether its last request left a record in the store. */
  hasRecord: boolean;
}

/** What the store keeps for a process that holds a lease or waits for one. */
export interface LeaseRecord extends Omit<LeaseRequest, 'wants' | 'hasRecord'> {
  /** Its place among the waiters, lowest first, or 0 if it does not wait. */
  ticket: number;
  seenAt: number;
  /** When the store was last found to have lost this record, or 0. */
  restoredAt: number;
}

export interface LeaseAnswer {
  isGranted: boolean;
  /** The N that applies: the lowest of all the processes that hold or wait. */
  slots: number;
  /** The leases of all processes, with the one just granted. */
  held: number;
  /** How many other processes wait, and how many of those go before this one. */
  waiting: number;
  ahead: number;
  isRecovering: boolean;
}

export function isLive({ seenAt }: LeaseRecord, now: number): boolean {
  return now - seenAt < LEASE_MS;
}

export function isWaiting({ ticket, seenAt }: LeaseRecord, now: number): boolean {
  return ticket > 0 && now - seenAt < PLACE_MS;
}

/** Returns the answer, and the records that replace `stored`. A record that is unchanged stays the same object. */
export function decideLease(
  stored: readonly LeaseRecord[],
  { wants, hasRecord, ...state }: LeaseRequest,
  now: number,
): { answer: LeaseAnswer; records: LeaseRecord[] } {
  // A time in the future means that the clock was set back, which must not lengthen a lease.
  const live = stored
    .filter((record) => isLive(record, now))
    .map((record) =>
      record.seenAt > now ? { ...record, seenAt: now, restoredAt: Math.min(record.restoredAt, now) } : record,
    );
  const before = live.find(({ owner }) => owner === state.owner);
  const others = live.filter((record) => record !== before);
  // A request that timed out may still arrive, after a newer one.
  const isOutdated = before !== undefined && before.serial > state.serial;
  const wasLost = hasRecord && (before === undefined || before.serial < state.serial - 1);
  const ticket = wants ? before?.ticket || Math.max(0, ...others.map((other) => other.ticket)) + 1 : 0;
  const own: LeaseRecord = isOutdated
    ? before
    : { ...state, ticket, seenAt: now, restoredAt: wasLost ? now : (before?.restoredAt ?? 0) };

  const all = [...others, own];
  const waiters = others.filter((other) => isWaiting(other, now));
  const ahead = waiters.filter((other) => other.ticket < own.ticket).length;
  const slots = Math.min(...all.map((record) => record.slots));
  const held = all.reduce((sum, record) => sum + record.held, 0);
  const isRecovering = all.some(({ restoredAt }) => restoredAt > 0 && now - restoredAt < RECOVERY_MS);
  // One free slot is left for each process that has waited longer.
  const isGranted = wants && !isOutdated && !isRecovering && held + ahead < slots;
  if (isGranted) Object.assign(own, { held: own.held + 1, ticket: 0 });
  return {
    answer: { isGranted, slots, held: held + Number(isGranted), waiting: waiters.length, ahead, isRecovering },
    records: own.held > 0 || own.ticket > 0 ? all : others,
  };
}
