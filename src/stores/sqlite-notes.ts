import { MAX_NOTES_IN_TOPIC, type Note } from '../limiter/store.js';
import type { Statements } from './sqlite-ledger.js';

/**
 * The 1 is the version of the notes' format. The file's own version is unchanged, so that a release without notes can
 * open it.
 */
const TABLE = 'notes1';
/** A note that is written gets the highest rowid, which keeps notes in order even if the clock is set back. */
const SCHEMA = [
  `CREATE TABLE ${TABLE} (
    name TEXT NOT NULL, topic TEXT NOT NULL, key TEXT NOT NULL, text TEXT NOT NULL,
    written_at REAL NOT NULL, expires_at REAL NOT NULL, UNIQUE (name, topic, key)
  )`,
  `CREATE INDEX ${TABLE}_by_expiry ON ${TABLE} (expires_at)`,
];

/**
 * Stores notes in SQLite: short texts that the processes on one budget leave for each other. Each method must be called
 * within a transaction. The table is created by the first write.
 */
export class SqliteNotes {
  constructor(
    private readonly sql: Statements,
    private readonly now: () => number,
  ) {}

  /** A budget's notes on the topic `only`, or on all topics. */
  read(name: string, only?: string): Note[] {
    if (!this.hasTable()) return [];
    const now = this.now();
    const [filter, values] = only === undefined ? ['', []] : ['AND topic = ?', [only]];
    const select = `SELECT topic, key, text, written_at FROM ${TABLE} WHERE name = ? AND expires_at > ? ${filter}`;
    return this.sql
      .rows<[string, string, string, number]>(`${select} ORDER BY topic, rowid`, name, now, ...values)
      .map(([topic, key, text, writtenAt]) => ({ topic, key, text, ageMs: Math.max(0, now - writtenAt) }));
  }

  write(name: string, { topic, key, text }: Omit<Note, 'ageMs'>, keepMs: number): void {
    if (!this.hasTable()) for (const statement of SCHEMA) this.sql.run(statement);
    const now = this.now();
    const expiresAt = now + Math.min(keepMs, Number.MAX_SAFE_INTEGER);
    this.sql.run(`INSERT OR REPLACE INTO ${TABLE} VALUES (?, ?, ?, ?, ?, ?)`, name, topic, key, text, now, expiresAt);
    this.prune();
    const newestFirst = `SELECT rowid FROM ${TABLE} WHERE name = ? AND topic = ? ORDER BY rowid DESC`;
    this.sql.run(
      `DELETE FROM ${TABLE} WHERE rowid IN (${newestFirst} LIMIT -1 OFFSET ${MAX_NOTES_IN_TOPIC})`,
      name,
      topic,
    );
  }

  names(): string[] {
    const select = `SELECT DISTINCT name FROM ${TABLE} WHERE expires_at > ?`;
    return this.hasTable() ? this.sql.rows<[string]>(select, this.now()).flat() : [];
  }

  /** Deletes a budget's notes, and returns how many there were. */
  forget(name: string): number {
    this.prune();
    return this.hasTable() ? this.sql.run(`DELETE FROM ${TABLE} WHERE name = ?`, name) : 0;
  }

  prune(): void {
    if (this.hasTable()) this.sql.run(`DELETE FROM ${TABLE} WHERE expires_at <= ?`, this.now());
  }

  private hasTable(): boolean {
    return this.sql.row('SELECT 1 FROM sqlite_master WHERE name = ?', TABLE) !== undefined;
  }
}
