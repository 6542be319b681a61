const MOST_KEPT = 1000;

export interface RowKind<Row> {
  create(): Row;
  weightOf(row: Row): number;
  absorb(sum: Row, row: Row): void;
}

/** The heaviest rows by key, and one for all the rest. Sums stay exact however many keys come. */
export class Ranking<Row> {
  private readonly rows = new Map<string, Row>();
  private rest: Row | undefined;

  constructor(private readonly kind: RowKind<Row>) {}

  rowOf(key: string): Row {
    let row = this.rows.get(key);
    if (!row) {
      // Making room, rather than shutting the door, lets in a heavy key that comes late.
      if (this.rows.size >= MOST_KEPT) this.trim(MOST_KEPT / 2);
      row = this.kind.create();
      this.rows.set(key, row);
    }
    return row;
  }

  /** Heaviest first, and then the rest under `restKey`. */
  top(most: number, restKey: string): Array<[string, Row]> {
    const top = this.trim(most);
    return this.rest ? [...top, [restKey, this.rest]] : top;
  }

  private trim(most: number): Array<[string, Row]> {
    const { kind, rows } = this;
    const ranked = [...rows].sort(([, a], [, b]) => kind.weightOf(b) - kind.weightOf(a));
    for (const [key, row] of ranked.splice(most)) {
      this.rest ??= kind.create();
      kind.absorb(this.rest, row);
      rows.delete(key);
    }
    return ranked;
  }
}
