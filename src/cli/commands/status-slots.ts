import { isWaiting, LEASE_MS } from '../../limiter/leases.js';
import type { Snapshot } from '../../limiter/store.js';

/** A process that holds some of a budget's `--slots`, or waits for one. */
interface HolderStatus {
  host: string;
  pid: number;
  held: number;
  waiting: boolean;
  /** When it loses its slots, unless it renews them. */
  expiresInMs: number;
}

export interface SlotsStatus {
  limit: number;
  used: number;
  remaining: number;
  holders: HolderStatus[];
}

/** Undefined if no process holds a slot or waits for one. */
export function slotsStatusOf({ leases = [], now }: Snapshot): SlotsStatus | undefined {
  const holders = leases
    .map(
      (record): HolderStatus => ({
        host: record.host,
        pid: record.pid,
        held: record.held,
        waiting: isWaiting(record, now),
        expiresInMs: Math.min(LEASE_MS, Math.ceil(record.seenAt + LEASE_MS - now)),
      }),
    )
    .filter(({ held, waiting }) => held > 0 || waiting)
    .sort((a, b) => b.held - a.held || a.host.localeCompare(b.host) || a.pid - b.pid);
  if (holders.length === 0) return undefined;
  const limit = Math.min(...leases.map(({ slots }) => slots));
  const used = holders.reduce((sum, { held }) => sum + held, 0);
  return { limit, used, remaining: Math.max(0, limit - used), holders };
}

/** The cells of the status table after the name: a row for the total, and one for each process. */
export function slotRowsOf({ limit, used, remaining, holders }: SlotsStatus): string[][] {
  const text = `${limit} at once`;
  return [
    [text, '-', String(used), String(remaining), remaining > 0 ? 'now' : 'when a slot is free'],
    ...holders.map(({ host, pid, held, waiting }) => [
      text,
      `pid ${pid} on ${host}`,
      String(held),
      '-',
      waiting ? 'waiting' : '-',
    ]),
  ];
}
