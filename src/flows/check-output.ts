import type { Checked } from '../engine/send.js';
import { type Attempt, writeFailureOf } from '../job/attempt.js';
import { type Condition, violationOf } from '../picking/condition.js';
import { JsonOutput } from '../picking/json-output.js';
import { BadJobError, causeOf, codeOf } from '../support/errors.js';

export interface OutputCheckOptions {
  /** The conditions of `--expect`. */
  expect?: readonly Condition[];
  /** The job's record as it stands, for the PATHs that begin with `job:`. */
  jobFields(): unknown;
}

function messageOf({ message }: BadJobError): string {
  return message.replace(/\.$/, '');
}

/** The error for the first condition that is not met. */
function unmetOf(conditions: readonly Condition[], output: JsonOutput): string | undefined {
  try {
    for (const condition of conditions) {
      const violation = violationOf(condition, output);
      if (violation !== undefined) return `expected ${condition.text}, but ${violation}`;
    }
    return undefined;
  } catch (error) {
    if (error instanceof BadJobError) return messageOf(error);
    throw error;
  }
}

/**
 * For a `Check` that reads an attempt's output as JSON. If the output meets `--expect`, returns what `read` returns, or
 * what it throws as the error. Only a failure of `--expect` is worth a retry.
 */
export function checkOutput<T>(
  attempt: Attempt,
  { expect, jobFields }: OutputCheckOptions,
  read: (output: JsonOutput) => T,
): Checked<T | undefined> {
  // A 304 has no body. It says that the file from an earlier run is up to date.
  if (attempt.reply?.status === 304) return { value: undefined };
  try {
    const output = new JsonOutput(attempt, jobFields);
    const unmet = expect && !attempt.isAccepted ? unmetOf(expect, output) : undefined;
    return unmet === undefined ? { value: read(output) } : { error: unmet, retry: true };
  } catch (error) {
    if (error instanceof BadJobError) return { error: messageOf(error) };
    // A system error, such as a full disk, goes on the attempt too, so that the writer can stop the run for it.
    if (/^E[A-Z]+$/.test(codeOf(error) ?? '')) return { error: Object.assign(attempt, writeFailureOf(error)).error };
    // For example, JSON that is nested deeper than the stack allows.
    return { error: `its output can't be read: ${causeOf(error)}` };
  }
}
