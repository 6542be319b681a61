import type { Attempt } from '../job/attempt.js';
import { writeFailureOf } from '../job/attempt.js';
import type { Picked, Result } from '../job/result.js';
import { Spool } from '../job/spool.js';
import { JsonOutput } from '../picking/json-output.js';
import type { Picker } from '../picking/picker.js';
import { BadJobError, causeOf } from '../support/errors.js';

/** What was picked from the attempt that a job ends with, from the engine's look at it to its delivery. */
export class Inspection {
  private picked: (Picked & { text?: string }) | undefined;

  /** `keepsOutput` is for a record, which has the output beside what was picked. */
  constructor(
    private readonly picker: Picker | undefined,
    private readonly keepsOutput: boolean,
  ) {}

  /** `read` has the first look, and gives whether the output may lack what is selected, or nothing if it is not wanted. */
  inspect(
    attempt: Attempt,
    read: (output: JsonOutput) => boolean | undefined = (): boolean => false,
  ): string | undefined {
    // It says that the file is as it should be.
    if (attempt.reply?.status === 304) return undefined;
    try {
      const output = new JsonOutput(attempt);
      const mayBeEmpty = read(output);
      this.picked = mayBeEmpty === undefined ? undefined : this.picker?.pick(output, mayBeEmpty);
      return undefined;
    } catch (error) {
      // Such as JSON that is nested deeper than the stack.
      return error instanceof BadJobError
        ? error.message.replace(/\.$/, '')
        : `its output can't be read: ${causeOf(error)}`;
    }
  }

  /** Puts what was picked into the result. `target` is the file that it is for. */
  apply(result: Result, target: string | undefined): Result {
    const { attempt } = result;
    if (!this.picked || !attempt) return result;
    const { text, ...picked } = this.picked;
    this.picked = undefined;
    if (text === undefined || this.keepsOutput) return { ...result, picked };
    attempt.stdout?.discard();
    attempt.stdout = new Spool(target);
    try {
      attempt.stdout.write(Buffer.from(text));
      attempt.stdout.end();
      return { ...result, picked };
    } catch (error) {
      Object.assign(attempt, writeFailureOf(error));
      return { ...result, outcome: 'failed', error: attempt.error };
    }
  }
}
