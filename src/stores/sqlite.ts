import { decide, type Request } from '../limiter/decide.js';
import { fromStored } from '../limiter/kinds.js';
import type { LeaseAnswer, LeaseRequest } from '../limiter/leases.js';
import type { Answer, Database, Notes, Snapshot, Store } from '../limiter/store.js';
import { type Clock, wallNow } from '../support/clock.js';
import { PendingWrites } from './pending-writes.js';
import { type Connection, openSqliteFile, storeError } from './sqlite-file.js';
import { SqliteLeases } from './sqlite-leases.js';
import { SqliteLedger, Statements } from './sqlite-ledger.js';
import { isBusy, onceUnlocked } from './sqlite-lock.js';
import { SqliteNotes } from './sqlite-notes.js';

/** Expired counters are deleted once in this many transactions. */
const PRUNE_EVERY = 64;
/**
 * The most counters to delete at once: several times what `PRUNE_EVERY` transactions can add, but few enough to hold
 * the lock only briefly.
 */
const PRUNE_AT_MOST = 1024;

/** Keeps budgets in a SQLite file, so that processes on one machine, and later runs, can share them. */
class SqliteDatabase implements Database {
  private readonly sql: Statements;
  private readonly notes: SqliteNotes;
  private readonly leases: SqliteLeases;
  private readonly writes = new PendingWrites();
  private transactions = 0;
  /**
   * The last of the transactions that wait for the file's lock. New ones queue behind it, since corrections must be
   * stored in order.
   */
  private backlog: Promise<unknown> | undefined;

  constructor(
    readonly location: string,
    private readonly connection: Connection,
    private readonly clock: Clock,
    private readonly storeNow: () => number,
    private readonly onNotice?: (message: string) => void,
  ) {
    this.sql = new Statements(connection);
    this.notes = new SqliteNotes(this.sql, storeNow);
    this.leases = new SqliteLeases(this.sql, storeNow);
  }

  store(name: string): Store {
    const transact = (request: Request): Answer | Promise<Answer> =>
      this.transaction('IMMEDIATE', () => {
        // Both clocks are read under the lock, so time never runs backwards from one process to the next.
        const localAt = this.clock.now();
        const now = this.storeNow();
        const ledger = new SqliteLedger(this.sql, name, now);
        const decision = decide(ledger, request, now);
        ledger.commit();
        if (this.transactions++ % PRUNE_EVERY === 0) this.prune(now);
        return { ...decision, localAt };
      });
    const notes: Notes = {
      read: async (topic: string) => this.transaction('DEFERRED', () => this.notes.read(name, topic)),
      write: async (topic: string, key: string, text: string, keepMs: number) =>
        this.writes.add(this.transaction('IMMEDIATE', () => this.notes.write(name, { topic, key, text }, keepMs))),
    };
    const lease = (request: LeaseRequest): LeaseAnswer | Promise<LeaseAnswer> =>
      this.transaction('IMMEDIATE', () => this.leases.step(name, request));
    return { shared: true, notes, transact, lease, close: () => this.close() };
  }

  async names(): Promise<string[]> {
    const select = 'SELECT DISTINCT name FROM counters WHERE expires_at > ?';
    return this.transaction('DEFERRED', () =>
      [
        ...new Set([
          ...this.sql.rows<[string]>(select, this.storeNow()).flat(),
          ...this.notes.names(),
          ...this.leases.names(),
        ]),
      ].sort(),
    );
  }

  async snapshot(name: string): Promise<Snapshot> {
    return this.transaction('DEFERRED', () => {
      const now = this.storeNow();
      const rows = this.sql.rows<[string, string]>(
        'SELECT id, tally FROM counters WHERE name = ? AND expires_at > ?',
        name,
        now,
      );
      const counters = rows.map(([id, tally]) => ({
        tally: fromStored(JSON.parse(tally)),
        log: this.sql.rows<[number, number]>(
          'SELECT at, cost * copies FROM starts WHERE name = ? AND id = ? ORDER BY at',
          name,
          id,
        ),
      }));
      return { now, counters, notes: this.notes.read(name), leases: this.leases.read(name) };
    });
  }

  async reset(name: string): Promise<boolean> {
    return this.transaction('IMMEDIATE', () => {
      this.sql.run('DELETE FROM starts WHERE name = ?', name);
      const counters = this.sql.run('DELETE FROM counters WHERE name = ?', name);
      return counters + this.notes.forget(name) + this.leases.forget(name) > 0;
    });
  }

  async close(): Promise<void> {
    await this.writes.ended();
    if (this.connection.open) this.connection.close();
  }

  private prune(now: number): void {
    const expired = `SELECT name, id FROM counters WHERE expires_at <= ? LIMIT ${PRUNE_AT_MOST}`;
    for (const [name, id] of this.sql.rows<[string, string]>(expired, now)) this.sql.forget(name, id);
    this.notes.prune();
  }

  /** Runs `work` in a transaction: synchronously if the file is free, and otherwise once it is unlocked. */
  private transaction<T>(mode: 'IMMEDIATE' | 'DEFERRED', work: () => T): T | Promise<T> {
    try {
      if (!this.backlog) return this.tryTransaction(mode, work);
    } catch (error) {
      if (!isBusy(error)) throw error;
    }
    const retry = (): Promise<T> => onceUnlocked(this.location, () => this.tryTransaction(mode, work), this.onNotice);
    const done = (this.backlog ?? Promise.resolve()).then(retry);
    const clear = (): void => {
      if (this.backlog === done) this.backlog = undefined;
    };
    this.backlog = done;
    done.then(clear, clear);
    return done;
  }

  private tryTransaction<T>(mode: 'IMMEDIATE' | 'DEFERRED', work: () => T): T {
    // libsql aborts the process if a closed connection is used.
    if (!this.connection.open) throw storeError(this.location, new Error('it is closed'));
    try {
      this.connection.exec(`BEGIN ${mode}`);
      const result = work();
      this.connection.exec('COMMIT');
      return result;
    } catch (error) {
      if (this.connection.inTransaction) this.connection.exec('ROLLBACK');
      throw storeError(this.location, error);
    }
  }
}

export async function openSqlite(
  path: string,
  clock: Clock,
  storeNow: () => number = wallNow,
  onNotice?: (message: string) => void,
): Promise<Database> {
  const connection = await onceUnlocked(path, () => openSqliteFile(path), onNotice);
  return new SqliteDatabase(path, connection, clock, storeNow, onNotice);
}
