import type Libsql from 'libsql';
import type { Ledger } from '../limiter/decide.js';
import { fromStored, toStored } from '../limiter/kinds.js';
import type { Log, Tally } from '../limiter/tally.js';
import type { Connection } from './sqlite-file.js';

const ONE_COUNTER = 'name = ? AND id = ?';

/** Runs SQL on a connection. Each statement is prepared on first use, since a `throttle wait` needs few of them. */
export class Statements {
  private readonly prepared = new Map<string, Libsql.Statement>();

  constructor(private readonly connection: Connection) {}

  run(sql: string, ...values: Array<string | number>): number {
    return this.prepare(sql).run(values).changes;
  }

  row<Row>(sql: string, ...values: Array<string | number>): Row | undefined {
    return this.prepare(sql).get(values) as Row | undefined;
  }

  rows<Row>(sql: string, ...values: Array<string | number>): Row[] {
    return this.prepare(sql).all(values) as Row[];
  }

  forget(name: string, id: string): void {
    this.run(`DELETE FROM starts WHERE ${ONE_COUNTER}`, name, id);
    this.run(`DELETE FROM counters WHERE ${ONE_COUNTER}`, name, id);
  }

  private prepare(sql: string): Libsql.Statement {
    let statement = this.prepared.get(sql);
    if (!statement) {
      statement = this.connection.prepare(sql);
      if (sql.startsWith('SELECT')) statement.raw();
      this.prepared.set(sql, statement);
    }
    return statement;
  }
}

/** A sliding window's log, as rows of `starts`. Identical entries share a row, with a count of copies. */
class SqliteLog implements Log {
  constructor(
    private readonly sql: Statements,
    private readonly key: [name: string, id: string],
  ) {}

  add(at: number, cost: number): void {
    this.sql.run(
      'INSERT INTO starts VALUES (?, ?, ?, ?, 1) ON CONFLICT DO UPDATE SET copies = copies + 1',
      ...this.key,
      at,
      cost,
    );
  }

  remove(at: number, cost: number): boolean {
    const entry = `${ONE_COUNTER} AND at = ? AND cost = ?`;
    return (
      this.sql.run(`DELETE FROM starts WHERE ${entry} AND copies = 1`, ...this.key, at, cost) > 0 ||
      this.sql.run(`UPDATE starts SET copies = copies - 1 WHERE ${entry}`, ...this.key, at, cost) > 0
    );
  }

  dropThrough(at: number): number {
    const old = `FROM starts WHERE ${ONE_COUNTER} AND at <= ?`;
    const [cost = 0] = this.sql.row<[number]>(`SELECT total(cost * copies) ${old}`, ...this.key, at) ?? [];
    if (cost > 0) this.sql.run(`DELETE ${old}`, ...this.key, at);
    return cost;
  }

  timeAtCost(cost: number): number | undefined {
    const oldest = `SELECT at, cost * copies FROM starts WHERE ${ONE_COUNTER} ORDER BY at`;
    const first = this.sql.row<[number, number]>(`${oldest} LIMIT 1`, ...this.key);
    if (!first || first[1] >= cost) return first?.[0];
    for (let length = 16; ; length *= 8) {
      const rows = this.sql.rows<[number, number]>(`${oldest} LIMIT ${length}`, ...this.key);
      let sum = 0;
      for (const [at, each] of rows) {
        sum += each;
        if (sum >= cost) return at;
      }
      if (rows.length < length) return undefined;
    }
  }
}

/** One budget's counters during one SQLite transaction. Each tally is read once, and written once at `commit`. */
export class SqliteLedger implements Ledger {
  private readonly saved = new Map<string, { tally: Tally; keepMs: number }>();
  private readonly stored = new Set<string>();

  constructor(
    private readonly sql: Statements,
    private readonly name: string,
    private readonly now: number,
  ) {}

  load(id: string): Tally | undefined {
    const saved = this.saved.get(id);
    if (saved && saved.keepMs > 0) return saved.tally;
    if (!saved) {
      const row = this.sql.row<[string, number]>(
        `SELECT tally, expires_at FROM counters WHERE ${ONE_COUNTER}`,
        this.name,
        id,
      );
      if (!row) return undefined;
      this.stored.add(id);
      if (row[1] > this.now) return fromStored(JSON.parse(row[0]));
    }
    this.sql.forget(this.name, id);
    return undefined;
  }

  save(tally: Tally, keepMs: number): void {
    this.saved.set(tally.counter.id, { tally, keepMs });
  }

  log(id: string): Log {
    return new SqliteLog(this.sql, [this.name, id]);
  }

  commit(): void {
    for (const [id, { tally, keepMs }] of this.saved) {
      if (keepMs > 0) {
        this.sql.run(
          'INSERT OR REPLACE INTO counters VALUES (?, ?, ?, ?)',
          this.name,
          id,
          JSON.stringify(toStored(tally)),
          this.now + keepMs,
        );
      } else if (this.stored.has(id) || tally.used > 0) {
        this.sql.forget(this.name, id);
      }
    }
  }
}
