import { type Attempt, writeFailureOf } from '../job/attempt.js';
import type { Picked, Result } from '../job/result.js';
import { Spool } from '../job/spool.js';
import { JsonOutput } from '../picking/json-output.js';
import type { Picker } from '../picking/picker.js';
import { BadJobError, causeOf, codeOf } from '../support/errors.js';

export interface InspectionOptions {
  picker: Picker | undefined;
  json: boolean;
  /** Makes lines of the table, if the run prints one. */
  linesOf?(rows: readonly string[][]): string;
  /** Whether the output goes to a file. `target` is that file, unless the output is one page of several. */
  isSaved: boolean;
  target?: string;
}

/** Pieces are written this many at a time. */
const BATCH = 256;

/** Gathers pieces of one kind into a spool. */
class Gatherer<T> {
  readonly spool: Spool;
  private pieces: T[] = [];

  constructor(
    private readonly join: (pieces: T[]) => string,
    target?: string,
  ) {
    this.spool = new Spool(target);
  }

  readonly add = (piece: T): void => {
    if (this.pieces.push(piece) >= BATCH) this.flush();
  };

  flush(): void {
    if (this.pieces.length > 0) this.spool.write(Buffer.from(this.join(this.pieces)));
    this.pieces = [];
  }
}

const joined = (pieces: string[]): string => pieces.join('');

/** What was picked from the attempt that a job ends with, from the engine's look at it to its delivery. */
export class Inspection {
  private picked: (Picked & { text?: Spool }) | undefined;

  constructor(private readonly options: InspectionOptions) {}

  /** `read` has the first look, and gives whether the output may lack what is selected, or nothing if it is not wanted. */
  inspect(
    attempt: Attempt,
    read: (output: JsonOutput) => boolean | undefined = (): boolean => false,
  ): string | undefined {
    this.discard();
    // It says that the file is as it should be.
    if (attempt.reply?.status === 304) return undefined;
    try {
      const output = new JsonOutput(attempt);
      const mayBeEmpty = read(output);
      if (mayBeEmpty !== undefined) this.pick(output, mayBeEmpty);
      return undefined;
    } catch (error) {
      this.discard();
      if (error instanceof BadJobError) return error.message.replace(/\.$/, '');
      if (/^E[A-Z]+$/.test(codeOf(error) ?? '')) return Object.assign(attempt, writeFailureOf(error)).error;
      // Such as JSON that is nested deeper than the stack.
      return `its output can't be read: ${causeOf(error)}`;
    }
  }

  /** Puts what was picked into the result. */
  apply(result: Result): Result {
    const { attempt } = result;
    if (!this.picked || !attempt) return result;
    const { text, ...picked } = this.picked;
    this.picked = undefined;
    // A table has no use for the body, which would only take up room while its rows wait for their turn.
    if (text || (picked.rows && !this.options.isSaved)) {
      attempt.stdout?.discard();
      attempt.stdout = text;
    }
    return { ...result, picked };
  }

  private pick(output: JsonOutput, mayBeEmpty: boolean): void {
    const { picker, json, linesOf, isSaved, target } = this.options;
    if (!picker) return;
    const text = picker.selects && (isSaved || !(json || linesOf)) ? new Gatherer(joined, target) : undefined;
    const value = json ? new Gatherer(joined) : undefined;
    const rows = linesOf && new Gatherer(linesOf);
    this.picked = { text: text?.spool, value: value?.spool, rows: rows?.spool };
    picker.pick(output, mayBeEmpty, { text: text?.add, value: value?.add, row: rows?.add });
    for (const each of [text, value, rows]) {
      each?.flush();
      each?.spool.end();
    }
  }

  private discard(): void {
    for (const spool of Object.values(this.picked ?? {})) spool?.discard();
    this.picked = undefined;
  }
}
