import { accessSync, constants, statSync } from 'node:fs';
import type Libsql from 'libsql';
import { causeOf, FatalError } from '../support/errors.js';
import { loadLibsql } from '../support/libsql.js';
import { createOwnerOnly } from '../support/owner-only.js';
import { BLOCKING_WAIT_MS, isBusy } from './sqlite-lock.js';

export type Connection = Libsql.Database;

const SQLITE_FORMAT_VERSION = 1;
/** "thro" in ASCII. It tells our files from other programs' databases. */
const APPLICATION_ID = 0x7468726f;

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS counters (
    name TEXT NOT NULL, id TEXT NOT NULL, tally TEXT NOT NULL, expires_at REAL NOT NULL, PRIMARY KEY (name, id)
  ) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS counters_by_expiry ON counters (expires_at);
  CREATE TABLE IF NOT EXISTS starts (
    name TEXT NOT NULL, id TEXT NOT NULL, at REAL NOT NULL, cost REAL NOT NULL, copies INTEGER NOT NULL,
    PRIMARY KEY (name, id, at, cost)
  ) WITHOUT ROWID;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${SQLITE_FORMAT_VERSION};`;

export function storeError(path: string, error: unknown): FatalError {
  if (error instanceof FatalError) return error;
  const cause = causeOf(error);
  let fix = 'Check its permissions and the free space, or give another --store.';
  if (/not a database|malformed|corrupt|no such table|JSON/i.test(cause)) {
    fix = 'Move it away to start with empty budgets, or give another --store.';
  } else if (isBusy(error)) {
    fix = 'End the program that holds it, or give another --store.';
  }
  return new FatalError(`can't use the store ${path}: ${cause}. ${fix}`);
}

/** Creates the file if it is missing, and checks that it can be read and written. */
function ensureWritable(path: string): void {
  createOwnerOnly(path);
  const stats = statSync(path);
  if (!stats.isFile())
    throw new FatalError(`can't use the store ${path}: it is not a file. Give --store a file's path.`);
  // root may write anywhere, but a file marked read-only was meant to stay as it is.
  if ((stats.mode & 0o222) === 0) throw new Error('it is read-only');
  accessSync(path, constants.R_OK | constants.W_OK);
}

/**
 * Checks the file's format, and creates the tables in a new file. It reads before it writes, so another program's
 * database stays untouched.
 */
function prepare(connection: Connection, path: string): void {
  const [application, version, tables] = connection
    .prepare('SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version')
    .raw()
    .get() as [number, number, number];
  if (version > SQLITE_FORMAT_VERSION && (application === APPLICATION_ID || tables === 0)) {
    throw new FatalError(
      `the store ${path} has format version ${version}, and this throttle reads version ${SQLITE_FORMAT_VERSION}. ` +
        'Upgrade throttle, or give another --store.',
    );
  }
  if (application !== APPLICATION_ID && tables > 0) {
    throw new FatalError(`the store ${path} is another program's database. Give --store a path of its own.`);
  }
  if (tables === 0) connection.exec(`PRAGMA journal_mode = WAL; BEGIN IMMEDIATE; ${SCHEMA} COMMIT;`);
  // With WAL, this setting survives a killed process. A power cut may lose the last few writes.
  connection.exec('PRAGMA synchronous = NORMAL');
}

/** Opens the store's SQLite file, creating it if needed. Throws a `FatalError` that names the fix. */
export function openSqliteFile(path: string): Connection {
  let connection: Connection | undefined;
  try {
    ensureWritable(path);
    const Database = loadLibsql();
    connection = new Database(path);
    connection.exec(`PRAGMA busy_timeout = ${BLOCKING_WAIT_MS}`);
    prepare(connection, path);
    return connection;
  } catch (error) {
    connection?.close();
    throw storeError(path, error);
  }
}
