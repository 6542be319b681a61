import type { Job } from '../job/job.js';
import { BadJobError, causeOf } from '../support/errors.js';
import type { JobBuilder } from './job-builder.js';
import { NameClashes } from './name-clashes.js';
import { type InputRecord, isWorkbook, type ReadOptions, readRecords } from './records.js';
import type { Shard } from './shard.js';
import type { Source } from './sources.js';

/** An input record with its job, or with the reason why no job could be built. */
export type Entry = { seq: number; record: InputRecord } & ({ job: Job } | { job?: undefined; error: string });

/** Entries are built this many at a time, so that building them does not delay the start of other jobs for long. */
const BATCH_SIZE = 64;

/** Reads a run's input sources and yields their jobs in order, keeping only those of this shard. */
export class JobList {
  constructor(
    readonly sources: readonly Source[],
    readonly builder: JobBuilder,
    private readonly options: ReadOptions,
    private readonly shard: Shard = { part: 1, parts: 1 },
  ) {}

  /**
   * Reads the start of each file, so that a bad file stops the run before any job. Returns each file's first record.
   */
  async check(): Promise<InputRecord[]> {
    const firstRecords: InputRecord[] = [];
    // A workbook is saved when it is first read, so even one from a pipe can be read again.
    const canReread = (source: Source): boolean => source.path !== undefined || isWorkbook(source, this.options.format);
    for (const source of this.sources.filter(canReread)) {
      for await (const [first] of readRecords(source, { ...this.options, onNote: undefined })) {
        if (first && firstRecords.push(first)) break;
      }
    }
    return firstRecords;
  }

  async *entries(hooks: Pick<ReadOptions, 'onTable' | 'onNote'> = {}): AsyncGenerator<Entry[]> {
    const { part, parts } = this.shard;
    const clashes = this.builder.namesOutputByUrl ? new NameClashes() : undefined;
    let seq = 0;
    for (const source of this.sources) {
      for await (const records of readRecords(source, { ...this.options, ...hooks })) {
        let batch: Entry[] = [];
        for (const record of records) {
          if (seq++ % parts === part - 1) batch.push(this.entryOf(record, seq, clashes));
          if (batch.length < BATCH_SIZE) continue;
          yield batch;
          batch = [];
        }
        if (batch.length > 0) yield batch;
      }
    }
  }

  /** Counts the jobs. Undefined if a source can't be read twice. */
  async count(): Promise<number | undefined> {
    if (this.sources.some(({ path }) => path === undefined)) return undefined;
    let count = 0;
    try {
      for (const source of this.sources) {
        for await (const records of readRecords(source, { ...this.options, onNote: undefined }))
          count += records.length;
      }
    } catch {
      // The run itself reports the error when it reaches that file.
      return undefined;
    }
    return Math.ceil((count - this.shard.part + 1) / this.shard.parts);
  }

  private entryOf(record: InputRecord, seq: number, clashes: NameClashes | undefined): Entry {
    record.secretNames = this.builder.secretNames;
    try {
      const job = this.builder.build(record, seq);
      clashes?.check(job);
      return { seq, record, job };
    } catch (error) {
      // Other errors are possible too, such as a stack overflow from deeply nested JSON.
      return {
        seq,
        record,
        error: error instanceof BadJobError ? error.message : `it can't be read: ${causeOf(error)}`,
      };
    }
  }
}
