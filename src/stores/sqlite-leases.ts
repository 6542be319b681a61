import { decideLease, LEASE_MS, type LeaseAnswer, type LeaseRecord, type LeaseRequest } from '../limiter/leases.js';
import type { Statements } from './sqlite-ledger.js';

/** The 1 is the version of this table. The file's own version is unchanged, so that older releases can open it. */
const TABLE = 'leases1';
const SCHEMA = `CREATE TABLE ${TABLE} (
    name TEXT NOT NULL, owner TEXT NOT NULL, record TEXT NOT NULL, seen_at REAL NOT NULL, PRIMARY KEY (name, owner)
  ) WITHOUT ROWID`;

/**
 * Stores the leases of `--slots` in SQLite, as a row for each process. Each method must be called within a transaction.
 * The table is created by the first step.
 */
export class SqliteLeases {
  constructor(
    private readonly sql: Statements,
    private readonly now: () => number,
  ) {}

  step(name: string, request: LeaseRequest): LeaseAnswer {
    if (!this.hasTable()) this.sql.run(SCHEMA);
    const now = this.now();
    this.sql.run(`DELETE FROM ${TABLE} WHERE seen_at <= ?`, now - LEASE_MS);
    const stored = this.read(name);
    const { answer, records } = decideLease(stored, request, now);
    const unchanged = new Set(stored);
    for (const record of records.filter((each) => !unchanged.has(each))) {
      const values = [name, record.owner, JSON.stringify(record), record.seenAt];
      this.sql.run(`INSERT OR REPLACE INTO ${TABLE} VALUES (?, ?, ?, ?)`, ...values);
    }
    if (!records.some(({ owner }) => owner === request.owner))
      this.sql.run(`DELETE FROM ${TABLE} WHERE name = ? AND owner = ?`, name, request.owner);
    return answer;
  }

  /** A budget's records that have not expired. */
  read(name: string): LeaseRecord[] {
    if (!this.hasTable()) return [];
    return this.sql
      .rows<[string]>(`SELECT record FROM ${TABLE} WHERE name = ? AND seen_at > ?`, name, this.now() - LEASE_MS)
      .map(([record]) => JSON.parse(record));
  }

  names(): string[] {
    const select = `SELECT DISTINCT name FROM ${TABLE} WHERE seen_at > ?`;
    return this.hasTable() ? this.sql.rows<[string]>(select, this.now() - LEASE_MS).flat() : [];
  }

  /** Deletes a budget's records, and returns how many had not expired. */
  forget(name: string): number {
    const { length } = this.read(name);
    if (this.hasTable()) this.sql.run(`DELETE FROM ${TABLE} WHERE name = ?`, name);
    return length;
  }

  private hasTable(): boolean {
    return this.sql.row('SELECT 1 FROM sqlite_master WHERE name = ?', TABLE) !== undefined;
  }
}
