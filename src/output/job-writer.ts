import { existsSync } from 'node:fs';
import type { Entry } from '../input/job-list.js';
import { discardResult, type Result, spoolsOf } from '../job/result.js';
import { causeOf } from '../support/errors.js';
import type { Bookmarks } from './bookmarks.js';
import type { Console } from './console.js';
import type { FailedFile } from './failed-file.js';
import type { Journal } from './journal.js';
import type { OutputFiles } from './output-files.js';
import { partsOf, plainOutputOf } from './plain.js';
import { recordOf } from './record.js';
import type { Storage } from './storage.js';
import type { TableOutput } from './table-output.js';

export interface JobWriterOptions {
  console: Console;
  json?: boolean;
  keepOrder?: boolean;
  /** `-o /dev/null`. */
  discardsOutput?: boolean;
  files?: OutputFiles;
  storage: Storage;
  table?: TableOutput;
  /** Whether parts of each output are printed in its place. */
  picks?: boolean;
  journal?: Journal;
  bookmarks?: Bookmarks;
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

/** Something to print. A job with pages has several, and one with nothing to write has an empty one. */
interface Piece {
  print?(): void | Promise<void>;
  isLast: boolean;
}

export function succeeded({ outcome }: Result): boolean {
  return outcome === 'ok' || outcome === 'fallback';
}

/** A 304 says that the file is as it should be, and the answer to a HEAD has no content to replace it with. */
function leavesFile({ attempt, task }: Result, path: string): boolean {
  return attempt?.reply?.status === 304 || (task?.kind === 'http' && task.method === 'HEAD' && existsSync(path));
}

/** Takes each job's result to stdout, its file, the failed list and, last of all, the journal. */
export class JobWriter {
  /** Under `--keep-order`: what has come before its job's turn, and whose turn it is. */
  private readonly held = new Map<number, Piece[]>();
  heldCount = 0;
  turn = 0;
  private isPrinting = false;

  constructor(private readonly options: JobWriterOptions) {}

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

  /** Prints a page that is not its job's last. `onPrinted` is called once it has left, which may be much later. */
  writePage(item: Item, result: Result, onPrinted: () => void): void | Promise<void> {
    const { console } = this.options;
    return this.inTurn(item, result, {
      isLast: false,
      print: async (): Promise<void> => {
        this.show(item.entry, result);
        await console.flushed();
        discardResult(result);
        onPrinted();
      },
    });
  }

  /** Whether what this job writes now has to wait for earlier jobs. */
  isEarly({ place }: Item): boolean {
    return this.options.keepOrder === true && place !== this.turn;
  }

  /** For a job that has nothing to write, so that those after it get their turn. */
  passOver({ place }: Item): void {
    if (this.options.keepOrder) this.hold(place, { isLast: true });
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
    const { failed, journal, onEnd } = this.options;
    if (item.marks?.[0] && !succeeded(result)) journal?.recordFailure(item.marks[0]);
    if (result.outcome === 'failed' || result.outcome === 'limited') failed?.add(item.entry.record);
    onEnd(result);
    return this.inTurn(item, result, { isLast: true, print: () => this.print(item, result) });
  }

  private inTurn({ place }: Item, result: Result, piece: Piece): void | Promise<void> {
    if (!this.options.keepOrder) return piece.print?.();
    if (place !== this.turn) for (const output of spoolsOf(result)) output?.compact();
    this.hold(place, piece);
    return this.printInOrder();
  }

  private hold(place: number, piece: Piece): void {
    const pieces = this.held.get(place);
    if (pieces) pieces.push(piece);
    else this.held.set(place, [piece]);
    this.heldCount += 1;
  }

  private async printInOrder(): Promise<void> {
    if (this.isPrinting) return this.options.console.out.flushed();
    this.isPrinting = true;
    try {
      for (let next = this.held.get(this.turn)?.shift(); next; next = this.held.get(this.turn)?.shift()) {
        const printing = next.print?.();
        if (printing) await printing;
        this.heldCount -= 1;
        if (next.isLast) this.held.delete(this.turn++);
      }
    } finally {
      this.isPrinting = false;
    }
  }

  private show(entry: Entry, result: Result): void {
    const { console, json, table, discardsOutput } = this.options;
    const { out, err } = console;
    const { attempt } = result;
    const path = discardsOutput ? '/dev/null' : entry.job?.outputPath;
    const isOk = succeeded(result);
    if (json) {
      for (const part of recordOf(entry, result, isOk ? path : undefined)) out.write(part);
    } else if (attempt) {
      for (const part of partsOf(isOk ? result.picked?.rows : undefined)) out.write(part);
      // A failed command's output is not what was picked.
      const isShown = isOk || (attempt.exit && !this.options.picks);
      if (!table && path === undefined && isShown) for (const part of plainOutputOf(attempt)) out.write(part);
      for (const part of partsOf(attempt.stderr)) err.write(part);
    }
  }

  private print({ entry, marks }: Item, result: Result): void | Promise<void> {
    const { console, journal, onPrint } = this.options;
    const { out, err } = console;
    this.show(entry, result);
    onPrint(entry, result);

    const records = marks !== undefined && journal && succeeded(result);
    if (!records && !out.isBackedUp && !err.isBackedUp) return discardResult(result);
    return console.flushed().then(() => {
      discardResult(result);
      if (!records || out.error) return;
      journal.record(marks);
      if (marks[0]) this.options.bookmarks?.delete(marks[0]);
    });
  }
}
