import { existsSync } from 'node:fs';
import type { Entry } from '../input/job-list.js';
import { discardOutput } from '../job/attempt.js';
import type { Result } from '../job/result.js';
import { causeOf } from '../support/errors.js';
import type { Console } from './console.js';
import type { FailedFile } from './failed-file.js';
import type { Journal } from './journal.js';
import type { OutputFiles } from './output-files.js';
import { partsOf, plainOutputOf } from './plain.js';
import { recordOf } from './record.js';
import type { Storage } from './storage.js';

export interface JobWriterOptions {
  console: Console;
  json?: boolean;
  keepOrder?: boolean;
  /** `-o /dev/null`. */
  discardsOutput?: boolean;
  files?: OutputFiles;
  storage: Storage;
  journal?: Journal;
  failed?: FailedFile;
  /** A job has ended. Under `--keep-order` it is printed later. */
  onEnd(result: Result): void;
  onPrint(entry: Entry, result: Result): void;
}

/** A job on its way through the run. */
export interface Item {
  entry: Entry;
  /** From 0, with no gaps. */
  place: number;
  /** What the journal gets when it has succeeded. */
  marks?: string[];
}

function succeeded({ outcome }: Result): boolean {
  return outcome === 'ok' || outcome === 'fallback';
}

/** A 304 says that the file is as it should be, and the answer to a HEAD has no content to replace it with. */
function leavesFile({ attempt, task }: Result, path: string): boolean {
  return attempt?.reply?.status === 304 || (task?.kind === 'http' && task.method === 'HEAD' && existsSync(path));
}

/** Takes each job's result to stdout, its file, the failed list and, last of all, the journal. */
export class JobWriter {
  /** Under `--keep-order`: the jobs that have ended before their turn, and whose turn it is. */
  private readonly held = new Map<number, { item: Item; result: Result } | undefined>();
  turn = 0;
  private isPrinting = false;

  constructor(private readonly options: JobWriterOptions) {}

  get heldCount(): number {
    return this.held.size;
  }

  write(item: Item, result: Result): void | Promise<void> {
    const { files, storage } = this.options;
    const path = item.entry.job?.outputPath;
    const { attempt } = result;
    if (attempt?.writeError !== undefined) return this.endUnstored(item, result, attempt.writeError);
    if (!files || path === undefined || !succeeded(result) || leavesFile(result, path)) {
      if (succeeded(result)) storage.noteSuccess();
      return this.end(item, result);
    }
    return files.write(path, attempt?.stdout).then(
      () => {
        storage.noteSuccess();
        return this.end(item, result);
      },
      (error: unknown) => {
        attempt?.stdout?.discard();
        const failure: Result = { ...result, outcome: 'failed', error: `can't write ${path}: ${causeOf(error)}` };
        return this.endUnstored(item, failure, error);
      },
    );
  }

  /** For a job that has nothing to write, so that those after it get their turn. */
  passOver({ place }: Item): void {
    if (this.options.keepOrder) this.held.set(place, undefined);
  }

  /** Prints what is still held back, once no job is left to end. */
  async finished(): Promise<void> {
    for (const place of [...this.held.keys()].sort((a, b) => a - b)) {
      this.turn = Math.max(this.turn, place);
      await this.printInOrder();
    }
    const error = this.options.storage.lastError();
    if (error) throw error;
  }

  private async endUnstored(item: Item, result: Result, error: unknown): Promise<void> {
    const fatal = this.options.storage.noteFailure(error);
    await this.end(item, result);
    if (fatal) throw fatal;
  }

  private end(item: Item, result: Result): void | Promise<void> {
    const { failed, keepOrder, onEnd } = this.options;
    if (result.outcome === 'failed' || result.outcome === 'limited') failed?.add(item.entry.record);
    onEnd(result);
    if (!keepOrder) return this.print(item, result);
    if (item.place !== this.turn)
      for (const output of [result.attempt?.stdout, result.attempt?.stderr]) output?.compact();
    this.held.set(item.place, { item, result });
    return this.printInOrder();
  }

  private async printInOrder(): Promise<void> {
    if (this.isPrinting) return this.options.console.out.flushed();
    this.isPrinting = true;
    try {
      while (this.held.has(this.turn)) {
        const next = this.held.get(this.turn);
        const printing = next && this.print(next.item, next.result);
        if (printing) await printing;
        this.held.delete(this.turn++);
      }
    } finally {
      this.isPrinting = false;
    }
  }

  private print({ entry, marks }: Item, result: Result): void | Promise<void> {
    const { console, json, journal, discardsOutput, onPrint } = this.options;
    const { out, err } = console;
    const { attempt } = result;
    const path = discardsOutput ? '/dev/null' : entry.job?.outputPath;
    const isOk = succeeded(result);
    if (json) {
      for (const part of recordOf(entry, result, isOk ? path : undefined)) out.write(part);
    } else if (attempt) {
      if (path === undefined && (isOk || attempt.exit)) for (const part of plainOutputOf(attempt)) out.write(part);
      for (const part of partsOf(attempt.stderr)) err.write(part);
    }
    onPrint(entry, result);

    const records = marks !== undefined && journal && isOk;
    if (!records && !out.isBackedUp && !err.isBackedUp) return discardOutput(attempt);
    return console.flushed().then(() => {
      discardOutput(attempt);
      if (records && !out.error) journal.record(marks);
    });
  }
}
