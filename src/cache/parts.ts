import type { CacheDatabase } from './database.js';

/** Writes the parts of one row in order. No reader can find them until `commit`. */
export class PartWriter {
  private id: string | null = null;
  private count = 0;

  constructor(private readonly database: CacheDatabase) {}

  append(bytes: Buffer): Promise<void> {
    // The global is loaded on first use. An import of `node:crypto` would slow the start of every run.
    this.id ??= crypto.randomUUID();
    return this.database.putPart(this.id, this.count++, bytes);
  }

  async commit(key: string, record: Buffer, storedAt: number): Promise<void> {
    await this.database.put(key, { storedAt, partsId: this.id, record }, this.count);
    this.id = null;
  }

  /** Deletes the parts unless they were committed. If that fails, a later run deletes them. */
  async abandon(): Promise<void> {
    if (this.id) await this.database.deleteDraft(this.id).catch(() => undefined);
    this.id = null;
  }
}

/** Reads the parts of one row in order. */
export class PartReader {
  private position = 0;

  constructor(
    private readonly database: CacheDatabase,
    private readonly id: string | null,
  ) {}

  /** Resolves with undefined after the last part, or if another process has replaced the row. */
  async next(): Promise<Buffer | undefined> {
    return this.id ? this.database.getPart(this.id, this.position++) : undefined;
  }
}
