import type Libsql from 'libsql';
import type { Connection } from '../stores/sqlite-file.js';
import { isBusy, onceUnlocked } from '../stores/sqlite-lock.js';
import { inTransaction, openCacheFile } from './open.js';

/** A draft that has not been written to for this long is taken to be from a process that was killed. */
const ABANDONED_AFTER_MS = 2 * 24 * 3_600_000;

export interface Row {
  /** When the server last gave or confirmed the answer, in epoch milliseconds. */
  storedAt: number;
  /** Names the row's parts, if it has any: the chunks of a large output, or the pages of a listing. */
  partsId: string | null;
  record: Buffer;
}

const SQL = {
  get: 'SELECT stored_at, parts_id, record FROM answers WHERE key = ?',
  getPart: 'SELECT bytes FROM parts WHERE id = ? AND position = ?',
  countParts: 'SELECT count(*) FROM parts WHERE id = ?',
  getAbandoned: 'SELECT id FROM drafts WHERE written_at < ?',
  put: 'INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?)',
  touch: 'UPDATE answers SET stored_at = ? WHERE key = ? AND stored_at = ?',
  putPart: 'INSERT INTO parts VALUES (?, ?, ?)',
  putDraft: 'INSERT OR REPLACE INTO drafts VALUES (?, ?)',
  deleteDraft: 'DELETE FROM drafts WHERE id = ?',
  deleteParts: 'DELETE FROM parts WHERE id = ?',
};
type Statements = Record<keyof typeof SQL, Libsql.Statement>;

/**
 * The tables of a cache. Parts are written one to a transaction, so that no process locks the others out for long.
 * They are a *draft*, which no reader can find, until `put` gives them a row.
 */
export class CacheDatabase {
  private readonly sql: Statements;
  /** Set when a wait for another process's lock has timed out. Later writes then try only once. */
  private isLockedOut = false;
  private gathered: { works: Array<() => void>; written: Promise<void> } | undefined;

  private constructor(
    readonly path: string,
    private readonly connection: Connection,
  ) {
    this.sql = this.prepare();
  }

  static async open(path: string, readOnly: boolean): Promise<CacheDatabase> {
    return openCacheFile(path, readOnly, (connection) => {
      const database = new CacheDatabase(path, connection);
      if (!readOnly) database.deleteAbandoned();
      return database;
    });
  }

  get(key: string): Promise<Row | undefined> {
    return onceUnlocked(this.path, () => {
      const found = this.first<[number, string | null, Buffer]>('get', key);
      return found && { storedAt: found[0], partsId: found[1], record: found[2] };
    });
  }

  getPart(id: string, position: number): Promise<Buffer | undefined> {
    return onceUnlocked(this.path, () => this.first<[Buffer]>('getPart', id, position)?.[0]);
  }

  /** Replaces the key's row and its parts. `partCount` is how many parts the new row must have. */
  put(key: string, { storedAt, partsId, record }: Row, partCount = 0): Promise<void> {
    const work = (): void => {
      if (partsId && this.first<[number]>('countParts', partsId)?.[0] !== partCount)
        throw new Error('a part of the answer has been removed');
      const replaced = this.first<[number, string | null]>('get', key)?.[1];
      if (replaced) this.sql.deleteParts.run([replaced]);
      if (partsId) this.sql.deleteDraft.run([partsId]);
      this.sql.put.run([key, storedAt, partsId, record]);
    };
    // A row with parts may fail for its own reasons, which must not undo the others.
    return partsId ? this.write(work) : this.writeWithOthers(work);
  }

  /** Gives a row a new time, unless it has been replaced since it was read. */
  touch(key: string, row: Row, storedAt: number): Promise<void> {
    return this.write(() => this.sql.touch.run([storedAt, key, row.storedAt]));
  }

  putPart(id: string, position: number, bytes: Buffer): Promise<void> {
    return this.write(() => {
      this.sql.putDraft.run([id, Date.now()]);
      this.sql.putPart.run([id, position, bytes]);
    });
  }

  deleteDraft(id: string): Promise<void> {
    return this.write(() => this.deleteDraftNow(id));
  }

  /** Moves the write-ahead log into the file, so that a copy of that one file has every answer. */
  close(): void {
    try {
      this.connection.exec('PRAGMA wal_checkpoint(TRUNCATE)');
    } catch {
      // Nothing is lost: the next process reads the log.
    }
    this.connection.close();
  }

  private prepare(): Statements {
    const statements = Object.entries(SQL).map(([name, text]) => {
      const statement = this.connection.prepare(text);
      return [name, text.startsWith('SELECT') ? statement.raw() : statement];
    });
    return Object.fromEntries(statements);
  }

  private first<T>(name: keyof Statements, ...values: Array<string | number>): T | undefined {
    return this.sql[name].get(values) as T | undefined;
  }

  private deleteDraftNow(id: string): void {
    this.sql.deleteParts.run([id]);
    this.sql.deleteDraft.run([id]);
  }

  private deleteAbandoned(): void {
    for (const [id] of this.sql.getAbandoned.all([Date.now() - ABANDONED_AFTER_MS]) as Array<[string]>)
      inTransaction(this.connection, () => this.deleteDraftNow(id));
  }

  /** Writes that are asked for at the same moment, as by the rows of a batch, share one transaction. */
  private writeWithOthers(work: () => void): Promise<void> {
    if (!this.gathered) {
      const works: Array<() => void> = [];
      const written = new Promise(process.nextTick).then(() => {
        this.gathered = undefined;
        return this.write(() => {
          for (const each of works) each();
        });
      });
      this.gathered = { works, written };
    }
    this.gathered.works.push(work);
    return this.gathered.written;
  }

  private async write(work: () => void): Promise<void> {
    const commit = (): void => inTransaction(this.connection, work);
    try {
      if (this.isLockedOut) commit();
      else await onceUnlocked(this.path, commit);
      this.isLockedOut = false;
    } catch (error) {
      this.isLockedOut = isBusy(error);
      throw error;
    }
  }
}
