import type { Checked } from '../engine/send.js';
import { type Attempt, writeFailureOf } from '../job/attempt.js';
import { JsonOutput } from '../picking/json-output.js';
import { BadJobError, causeOf, codeOf } from '../support/errors.js';

/**
 * For a `Check` that reads an attempt's output as JSON: returns what `read` returns, or what it throws as the error.
 */
export function checkOutput<T>(attempt: Attempt, read: (output: JsonOutput) => T): Checked<T | undefined> {
  // A 304 has no body. It says that the file from an earlier run is up to date.
  if (attempt.reply?.status === 304) return { value: undefined };
  try {
    return { value: read(new JsonOutput(attempt)) };
  } catch (error) {
    if (error instanceof BadJobError) return { error: error.message.replace(/\.$/, '') };
    // A system error, such as a full disk, goes on the attempt too, so that the writer can stop the run for it.
    if (/^E[A-Z]+$/.test(codeOf(error) ?? '')) return { error: Object.assign(attempt, writeFailureOf(error)).error };
    // For example, JSON that is nested deeper than the stack allows.
    return { error: `its output can't be read: ${causeOf(error)}` };
  }
}
