const MAX_ROWS = 1000;

/** How a `TopRows` creates, ranks and merges its rows. */
export interface RowKind<Row> {
  create(): Row;
  weightOf(row: Row): number;
  merge(sum: Row, row: Row): void;
}

/**
 * Keeps the highest-ranking rows by key in bounded memory, and merges all other rows into one. Totals stay exact,
 * however many keys there are.
 */
export class TopRows<Row> {
  private readonly rows = new Map<string, Row>();
  private rest: Row | undefined;

  constructor(private readonly kind: RowKind<Row>) {}

  rowOf(key: string): Row {
    let row = this.rows.get(key);
    if (!row) {
      // Evict the lowest rows instead of refusing new keys, so that a frequent key which appears late is still ranked.
      if (this.rows.size >= MAX_ROWS) this.trim(MAX_ROWS / 2);
      row = this.kind.create();
      this.rows.set(key, row);
    }
    return row;
  }

  /** The top rows in descending order, and then the merged remainder under `restKey`. */
  top(maxRows: number, restKey: string): Array<[string, Row]> {
    const top = this.trim(maxRows);
    return this.rest ? [...top, [restKey, this.rest]] : top;
  }

  private trim(maxRows: number): Array<[string, Row]> {
    const { kind, rows } = this;
    const ranked = [...rows].sort(([, a], [, b]) => kind.weightOf(b) - kind.weightOf(a));
    for (const [key, row] of ranked.splice(maxRows)) {
      this.rest ??= kind.create();
      kind.merge(this.rest, row);
      rows.delete(key);
    }
    return ranked;
  }
}
