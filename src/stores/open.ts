import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Database, Store } from '../limiter/store.js';
import type { Clock } from '../support/clock.js';
import { wallNow } from '../support/clock.js';
import { UsageError } from '../support/errors.js';
import { MemoryStore } from './memory.js';

export interface StoreOptions {
  name?: string;
  store?: string;
}

export const DEFAULT_NAME = 'default';

export function isStoreUrl(store: string): boolean {
  return /^[a-z][a-z\d+.-]*:\/\//i.test(store);
}

export function sqlitePath(store: string | undefined): string {
  // Reject a mistyped Redis address. Taken for a file's name, it would silently give each machine its own budget.
  if (/^rediss?(\+sentinel)?:|^[^/]+:\d{2,5}(\/\d+)?$/i.test(store ?? ''))
    throw new UsageError("--store looks like an address. Write redis://HOST:PORT, or ./ before a file's name.");
  if (store !== undefined) return resolve(store.replace(/^~(?=\/)/, homedir()));
  return join(process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state'), 'throttle', 'budgets.db');
}

/** Opens the SQLite file or Redis server that `--store` names. Each driver is loaded only when it is needed. */
export async function openDatabase(
  store: string | undefined,
  clock: Clock,
  onNotice?: (message: string) => void,
): Promise<Database> {
  if (store === undefined || !isStoreUrl(store))
    return (await import('./sqlite.js')).openSqlite(sqlitePath(store), clock, wallNow, onNotice);
  if (/^rediss?(\+sentinel)?:/.test(store)) return (await import('./redis.js')).openRedis(store, { clock, onNotice });
  throw new UsageError(
    `--store can't use ${store.split(':')[0]}:// addresses. Give a file's path, redis://HOST, rediss://HOST or redis+sentinel://HOST:PORT/MASTER.`,
  );
}

/** The name of the budget, or undefined if the budget is kept in memory. */
export function budgetName({ name, store }: StoreOptions): string | undefined {
  return name ?? (store === undefined ? undefined : DEFAULT_NAME);
}

/** Opens the store that `--name` and `--store` select. With neither, the budget is kept in memory. */
export async function openStore(
  options: StoreOptions,
  clock: Clock,
  onNotice?: (message: string) => void,
): Promise<Store> {
  const name = budgetName(options);
  return name === undefined ? new MemoryStore(clock) : (await openDatabase(options.store, clock, onNotice)).store(name);
}
