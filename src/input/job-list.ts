import type { Job } from '../job/job.js';
import { BadJobError, causeOf } from '../support/errors.js';
import type { JobBuilder } from './job-builder.js';
import { NameClashes } from './name-clashes.js';
import { type InputRecord, type ReadOptions, readRecords } from './records.js';
import type { Shard } from './shard.js';
import type { Source } from './sources.js';

/** A record, and its job or the reason why it has none. */
export type Entry = { seq: number; record: InputRecord } & ({ job: Job } | { job?: undefined; error: string });

/** Entries are made this many at a time, between starts. */
const SLICE = 64;

/** The jobs of a run's sources, in order. */
export class JobList {
  constructor(
    readonly sources: readonly Source[],
    readonly builder: JobBuilder,
    private readonly options: ReadOptions,
    private readonly shard: Shard = { part: 1, parts: 1 },
  ) {}

  /** Reads the start of each file, so that a wrong one stops the run before any job. Gives their first records. */
  async check(): Promise<InputRecord[]> {
    const firsts: InputRecord[] = [];
    for (const source of this.sources.filter(({ path }) => path !== undefined)) {
      for await (const [first] of readRecords(source, { ...this.options, onNote: undefined })) {
        if (first && firsts.push(first)) break;
      }
    }
    return firsts;
  }

  async *entries(hooks: Pick<ReadOptions, 'onTable' | 'onNote'> = {}): AsyncGenerator<Entry[]> {
    const { part, parts } = this.shard;
    const clashes = this.builder.namesOutputByUrl ? new NameClashes() : undefined;
    let seq = 0;
    for (const source of this.sources) {
      for await (const records of readRecords(source, { ...this.options, ...hooks })) {
        let slice: Entry[] = [];
        for (const record of records) {
          if (seq++ % parts === part - 1) slice.push(this.entryOf(record, seq, clashes));
          if (slice.length < SLICE) continue;
          yield slice;
          slice = [];
        }
        if (slice.length > 0) yield slice;
      }
    }
  }

  /** How many jobs there are. Nothing if a source can't be read twice. */
  async count(): Promise<number | undefined> {
    if (this.sources.some(({ path }) => path === undefined)) return undefined;
    let count = 0;
    try {
      for (const source of this.sources) {
        for await (const records of readRecords(source, { ...this.options, onNote: undefined }))
          count += records.length;
      }
    } catch {
      // The run itself reports the file when it gets there.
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
      // Such as JSON that is nested deeper than the stack.
      return {
        seq,
        record,
        error: error instanceof BadJobError ? error.message : `it can't be read: ${causeOf(error)}`,
      };
    }
  }
}
