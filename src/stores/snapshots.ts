import { existsSync } from 'node:fs';
import type { Database, Snapshot } from '../limiter/store.js';
import { systemClock } from '../support/clock.js';
import { isStoreUrl, openDatabase, sqlitePath } from './open.js';

export interface Snapshots {
  location: string;
  budgets: Array<{ name: string; snapshot: Snapshot }>;
}

/**
 * Opens the store, runs `use` and closes it. Returns undefined if the store is a file that doesn't exist, since reading
 * must not create one.
 */
export async function withExistingDatabase<T>(
  store: string | undefined,
  use: (database: Database) => Promise<T>,
): Promise<T | undefined> {
  if (!isStoreUrl(store ?? '') && !existsSync(sqlitePath(store))) return undefined;
  const database = await openDatabase(store, systemClock);
  try {
    return await use(database);
  } finally {
    await database.close();
  }
}

/** A copy of the budget named `only`, or of all the store's budgets. */
export async function snapshotsOf(store: string | undefined, only: string | undefined): Promise<Snapshots> {
  const found = await withExistingDatabase(store, async (database): Promise<Snapshots> => {
    const budgets: Snapshots['budgets'] = [];
    for (const name of only === undefined ? await database.names() : [only])
      budgets.push({ name, snapshot: await database.snapshot(name) });
    return { location: database.location, budgets };
  });
  return found ?? { location: sqlitePath(store), budgets: [] };
}
