import { existsSync } from 'node:fs';
import type { Entry } from '../input/job-list.js';
import { discardResult, type Result, spoolsOf } from '../job/result.js';
import { causeOf } from '../support/errors.js';
import type { OutputChunk } from './channel.js';
import type { Console } from './console.js';
import type { FailedFile } from './failed-file.js';
import type { Journal } from './journal.js';
import type { LiveOutput } from './live-output.js';
import type { OutputFiles } from './output-files.js';
import { partsOf, plainOutputOf } from './plain.js';
import { recordOf } from './record.js';
import type { StorageMonitor } from './storage-monitor.js';
import type { TableOutput } from './table-output.js';
import { asLines, NO_TAG, tagOf } from './tag.js';

export interface JobWriterOptions {
  console: Console;
  json?: boolean;
  keepOrder?: boolean;
  live?: LiveOutput;
  tag?: boolean;
  /** True for `-o /dev/null`. */
  discardsOutput?: boolean;
  files?: OutputFiles;
  storage: StorageMonitor;
  table?: TableOutput;
  /** Whether picked parts of each output (`--select`, `--column`) are printed instead of the output itself. */
  picks?: boolean;
  journal?: Journal;
  failed?: FailedFile;
  /** Called when a job ends. With `--keep-order`, it may be printed much later. */
  onEnd(result: Result): void;
  onPrint(entry: Entry, result: Result): void;
}

/** A job of the list, with what is needed to print it in order and to journal it. */
export interface OutputJob {
  entry: Entry;
  /** The job's position in the output, from 0 and with no gaps. */
  position: number;
  /** The entries to add to the journal when the job has succeeded. The first is its identity. */
  journalEntries?: string[];
  /** Called once the journal has them. */
  onRecorded?(): void;
}

/** One step of printing a job. A paginated job has several. A job with no output has one without `print`. */
interface PrintStep {
  print?(): void | Promise<void>;
  isLast: boolean;
}

export function succeeded({ outcome }: Result): boolean {
  return outcome === 'ok' || outcome === 'fallback';
}

/**
 * Whether to leave the output file unchanged. A 304 says that it is up to date. A HEAD response has no content to replace
 * it with, and nor has an accepted error of which nothing is kept.
 */
function keepsExistingFile({ attempt, task }: Result, path: string): boolean {
  if (attempt?.reply?.status === 304) return true;
  const hasNoContent =
    (task?.kind === 'http' && task.method === 'HEAD') || (attempt?.isAccepted && !attempt.stdout?.size);
  return hasNoContent === true && existsSync(path);
}

/**
 * Writes each job's result to its file, the failed list and stdout, in input order with `--keep-order`. A success is
 * journalled last, so that a resumed run never skips a job whose output was lost.
 */
export class JobWriter {
  /** With `--keep-order`: output that is waiting for earlier jobs, by position. */
  private readonly held = new Map<number, PrintStep[]>();
  heldCount = 0;
  /** With `--keep-order` and `--line-buffer`: what lets each waiting job print its lines, by position. */
  private readonly turns = new Map<number, () => void>();
  /** With `--keep-order`: the position of the next job to print. */
  nextPosition = 0;
  private isPrinting = false;

  constructor(private readonly options: JobWriterOptions) {}

  /** Call it before a job is sent. */
  begin(item: OutputJob): void {
    const { live } = this.options;
    const { job } = item.entry;
    if (live && job && this.mustWaitToPrint(item)) this.turns.set(item.position, live.hold(job));
  }

  write(item: OutputJob, result: Result): void | Promise<void> {
    const { files, storage } = this.options;
    const path = item.entry.job?.outputPath;
    const { attempt } = result;
    if (attempt?.writeError !== undefined) return this.endAfterWriteError(item, result, attempt.writeError);
    if (!files || path === undefined || !succeeded(result) || keepsExistingFile(result, path)) {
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
        return this.endAfterWriteError(item, failure, error);
      },
    );
  }

  /** Prints a page that is not its job's last. `onPrinted` is called once it is written, which may be much later. */
  writePage(item: OutputJob, result: Result, onPrinted: () => void): void | Promise<void> {
    const { console } = this.options;
    return this.printOrHold(item, result, {
      isLast: false,
      print: async (): Promise<void> => {
        this.show(item.entry, result);
        await console.flushed();
        discardResult(result);
        onPrinted();
      },
    });
  }

  /** Whether this job's output would have to wait for earlier jobs. */
  mustWaitToPrint({ position }: OutputJob): boolean {
    return this.options.keepOrder === true && position !== this.nextPosition;
  }

  /** Skips a job that has nothing to write, so that later jobs are not held up. */
  skip({ position }: OutputJob): void {
    if (this.options.keepOrder) this.hold(position, { isLast: true });
  }

  /** Prints any output that is still held back. Call it when all jobs have ended. */
  async finished(): Promise<void> {
    for (const position of [...this.held.keys()].sort((a, b) => a - b)) {
      this.advanceTo(Math.max(this.nextPosition, position));
      await this.printInOrder();
    }
    const error = this.options.storage.lastError();
    if (error) throw error;
  }

  /** Ends a job whose output could not be stored, and throws if later jobs would fail in the same way. */
  private async endAfterWriteError(item: OutputJob, result: Result, error: unknown): Promise<void> {
    const fatal = this.options.storage.noteFailure(error);
    await this.end(item, result);
    if (fatal) throw fatal;
  }

  private end(item: OutputJob, result: Result): void | Promise<void> {
    const { failed, journal, onEnd } = this.options;
    if (item.journalEntries?.[0] && !succeeded(result)) journal?.recordFailure(item.journalEntries[0]);
    if (result.outcome === 'failed' || result.outcome === 'limited') failed?.add(item.entry.record);
    onEnd(result);
    return this.printOrHold(item, result, { isLast: true, print: () => this.print(item, result) });
  }

  private printOrHold({ position }: OutputJob, result: Result, step: PrintStep): void | Promise<void> {
    if (!this.options.keepOrder) return step.print?.();
    if (position !== this.nextPosition) for (const output of spoolsOf(result)) output?.compact();
    this.hold(position, step);
    return this.printInOrder();
  }

  private hold(position: number, step: PrintStep): void {
    const steps = this.held.get(position);
    if (steps) steps.push(step);
    else this.held.set(position, [step]);
    this.heldCount += 1;
  }

  private async printInOrder(): Promise<void> {
    if (this.isPrinting) return this.options.console.out.flushed();
    this.isPrinting = true;
    try {
      for (
        let next = this.held.get(this.nextPosition)?.shift();
        next;
        next = this.held.get(this.nextPosition)?.shift()
      ) {
        const printing = next.print?.();
        if (printing) await printing;
        this.heldCount -= 1;
        if (!next.isLast) continue;
        this.held.delete(this.nextPosition);
        this.advanceTo(this.nextPosition + 1);
      }
    } finally {
      this.isPrinting = false;
    }
  }

  private advanceTo(position: number): void {
    this.nextPosition = position;
    this.turns.get(position)?.();
    this.turns.delete(position);
  }

  /** An output as it is printed: in tagged or ended lines, if a flag asks for that. */
  private shaped(parts: OutputChunk[], { job }: Entry, isCommand: boolean): OutputChunk[] {
    const { tag, live } = this.options;
    if (tag && job && parts.length > 0) return asLines(parts, tagOf(job));
    return live && isCommand ? asLines(parts, NO_TAG) : parts;
  }

  private show(entry: Entry, result: Result): void {
    const { console, json, table, discardsOutput, live } = this.options;
    const { out, err } = console;
    const { attempt } = result;
    const path = discardsOutput ? '/dev/null' : entry.job?.outputPath;
    const isOk = succeeded(result);
    if (json) {
      for (const part of recordOf(entry, result, isOk ? path : undefined)) out.write(part);
    } else if (attempt) {
      const isCommand = attempt.exit !== undefined;
      const wasLive = live !== undefined && isCommand && !result.cached;
      const stdout = partsOf(isOk ? result.picked?.rows : undefined);
      // A failed command's output is normally shown, but not among picked values, nor if that output was the failure.
      const isRejected = attempt.exit?.code === 0 && attempt.fault === 'final';
      const isShown = isOk || (attempt.exit && !this.options.picks && !isRejected);
      const isPrinted = wasLive && live.options.printsStdout;
      if (!table && path === undefined && isShown && !isPrinted) stdout.push(...plainOutputOf(attempt));
      for (const part of this.shaped(stdout, entry, isCommand)) out.write(part);
      if (!wasLive) for (const part of this.shaped(partsOf(attempt.stderr), entry, isCommand)) err.write(part);
    }
  }

  private print({ entry, journalEntries, onRecorded }: OutputJob, result: Result): void | Promise<void> {
    const { console, journal, onPrint } = this.options;
    const { out, err } = console;
    this.show(entry, result);
    onPrint(entry, result);

    const isJournalled = journalEntries !== undefined && journal && succeeded(result);
    if (!isJournalled && !out.isBackedUp && !err.isBackedUp) return discardResult(result);
    return console.flushed().then(() => {
      discardResult(result);
      if (!isJournalled || out.error) return;
      journal.record(journalEntries);
      onRecorded?.();
    });
  }
}
