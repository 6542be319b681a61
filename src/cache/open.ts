import { accessSync, chmodSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Connection } from '../stores/sqlite-file.js';
import { BLOCKING_WAIT_MS, onceUnlocked } from '../stores/sqlite-lock.js';
import { causeOf, UsageError } from '../support/errors.js';
import { loadLibsql } from '../support/libsql.js';
import { createOwnerOnly } from '../support/owner-only.js';

const FORMAT_VERSION = 1;
/** "thrc" in ASCII. It tells a cache from a store, and from other programs' databases. */
const APPLICATION_ID = 0x74687263;
const APPLICATION_ID_OFFSET = 68;
const SQLITE_MAGIC = 'SQLite format 3\0';

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS answers (
    key TEXT PRIMARY KEY NOT NULL, stored_at REAL NOT NULL, parts_id TEXT, record BLOB NOT NULL
  );
  CREATE TABLE IF NOT EXISTS parts (
    id TEXT NOT NULL, position INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (id, position)
  );
  CREATE TABLE IF NOT EXISTS drafts (id TEXT PRIMARY KEY NOT NULL, written_at REAL NOT NULL);
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};`;

function unusable(path: string, problem: string, fix = 'Give --cache a path of its own.'): UsageError {
  return new UsageError(`can't use the cache ${path}: ${problem}. ${fix}`);
}

/**
 * Returns false for a missing or empty file, and throws unless any other is a cache. It reads the header without
 * SQLite, which may write to a database just by opening and closing it.
 */
function isCache(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw unusable(path, 'it is not a file');
  if (!stats?.size) return false;
  const header = Buffer.alloc(APPLICATION_ID_OFFSET + 4);
  const descriptor = openSync(path, 'r');
  try {
    readSync(descriptor, header);
  } finally {
    closeSync(descriptor);
  }
  if (!header.toString('latin1').startsWith(SQLITE_MAGIC)) throw unusable(path, 'it is some other kind of file');
  if (header.readUInt32BE(APPLICATION_ID_OFFSET) !== APPLICATION_ID)
    throw unusable(path, 'it is a database of another kind');
  return true;
}

/** An empty file that is already there may be readable by all. */
function createCacheFile(path: string): void {
  if (!createOwnerOnly(path)) chmodSync(path, 0o600);
}

function prepare(connection: Connection, path: string, readOnly: boolean): void {
  const [version] = connection.prepare('PRAGMA user_version').raw().get() as [number];
  if (version > FORMAT_VERSION)
    throw unusable(
      path,
      `it has format version ${version}, and this throttle reads version ${FORMAT_VERSION}`,
      'Upgrade throttle, or give another --cache.',
    );
  if (readOnly) return;
  // The tables are made before WAL is turned on, so that the application id is in the file's own header at once.
  if (version === 0) inTransaction(connection, () => connection.exec(SCHEMA));
  connection.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL');
}

export function inTransaction(connection: Connection, work: () => void): void {
  connection.exec('BEGIN IMMEDIATE');
  try {
    work();
    connection.exec('COMMIT');
  } catch (error) {
    // After some errors, such as a full disk, SQLite has rolled back by itself.
    if (connection.inTransaction) connection.exec('ROLLBACK');
    throw error;
  }
}

/**
 * Opens a cache's SQLite file and passes it to `use`. A missing file is created, unless `readOnly`: an empty cache in
 * memory then takes its place. Throws a `UsageError` that names the fix.
 */
export async function openCacheFile<T>(
  path: string,
  readOnly: boolean,
  use: (connection: Connection) => T,
): Promise<T> {
  try {
    const exists = isCache(path);
    if (!readOnly) {
      if (!exists) createCacheFile(path);
      accessSync(path, constants.R_OK | constants.W_OK);
    }
    const Database = loadLibsql();
    // The path is made absolute, since libsql takes some relative names for URLs.
    const connection = new Database(exists || !readOnly ? resolve(path) : ':memory:');
    connection.exec(`PRAGMA busy_timeout = ${BLOCKING_WAIT_MS}`);
    return await onceUnlocked(path, () => {
      prepare(connection, path, readOnly && exists);
      return use(connection);
    });
  } catch (error) {
    if (error instanceof UsageError) throw error;
    const cause = causeOf(error);
    const fix = /not a database|malformed|corrupt|no such/i.test(cause)
      ? 'Move it away to start with an empty cache.'
      : 'Check its permissions and the free space, or give another --cache.';
    throw unusable(path, cause, fix);
  }
}
