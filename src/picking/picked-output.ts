import type { Picked, Result } from '../job/result.js';
import { Spool } from '../job/spool.js';
import type { Condition } from './condition.js';
import type { JsonOutput } from './json-output.js';
import type { Picker } from './picker.js';

export interface PickOptions {
  picker: Picker | undefined;
  /** The conditions of `--expect`, which an output must meet before anything is picked from it. */
  expect?: readonly Condition[];
  /** Returns the fields of the job's record, for the PATHs that begin with `job:`. */
  fieldsOf(result: Result): unknown;
  json: boolean;
  /** Formats rows as lines of the table, if the run prints one. */
  linesOf?(rows: readonly string[][]): string;
  /** Whether the job's output goes to a file. `target` is that file, unless the output is one page of several. */
  isSaved: boolean;
  target?: string;
}

/** What `--select` and `--column` took from one output. `text` is the selection as it is printed or saved. */
export interface PickedOutput extends Picked {
  text?: Spool;
}

const BATCH_SIZE = 256;

/** Writes small pieces to a spool in batches, which is much faster than one by one. */
class BatchWriter<T> {
  readonly spool: Spool;
  private pieces: T[] = [];

  constructor(
    private readonly join: (pieces: T[]) => string,
    target?: string,
  ) {
    this.spool = new Spool(target);
  }

  readonly add = (piece: T): void => {
    if (this.pieces.push(piece) >= BATCH_SIZE) this.flush();
  };

  flush(): void {
    if (this.pieces.length > 0) this.spool.write(Buffer.from(this.join(this.pieces)));
    this.pieces = [];
  }
}

const joined = (pieces: string[]): string => pieces.join('');

/** Applies `--select` and `--column` to an output. Unless `mayBeEmpty`, it throws if the selection is not there. */
export function pickFrom(output: JsonOutput, options: PickOptions, mayBeEmpty: boolean): PickedOutput | undefined {
  const { picker, json, linesOf, isSaved, target } = options;
  if (!picker) return undefined;
  const text = picker.selects && (isSaved || !(json || linesOf)) ? new BatchWriter(joined, target) : undefined;
  const value = json ? new BatchWriter(joined) : undefined;
  const rows = linesOf && new BatchWriter(linesOf);
  try {
    picker.pick(output, mayBeEmpty, { text: text?.add, value: value?.add, row: rows?.add });
    for (const each of [text, value, rows]) {
      each?.flush();
      each?.spool.end();
    }
  } catch (error) {
    for (const each of [text, value, rows]) each?.spool.discard();
    throw error;
  }
  return { text: text?.spool, value: value?.spool, rows: rows?.spool };
}

/** Puts what was picked into the result, in place of the whole output. */
export function withPicked(result: Result, output: PickedOutput | undefined, { isSaved }: PickOptions): Result {
  const { attempt } = result;
  if (!output || !attempt) return result;
  const { text, ...picked } = output;
  // A table does not print the body, so it is dropped now and does not take up memory under `--keep-order`.
  if (text || (picked.rows && !isSaved)) {
    attempt.stdout?.discard();
    attempt.stdout = text;
  }
  return { ...result, picked };
}
