import { type Attempt, writeFailureOf } from '../job/attempt.js';
import { readsBody, valueIn } from '../picking/answer-path.js';
import { violationOf } from '../picking/condition.js';
import type { Expectation } from '../picking/expectation.js';
import { JSON_SIZE_LIMIT, JsonOutput } from '../picking/json-output.js';
import { BadJobError, causeOf, codeOf } from '../support/errors.js';

export interface OutputCheckOptions {
  /** The conditions of `--expect`. */
  expect?: readonly Expectation[];
  /** The job's record as it stands, for the PATHs that begin with `job:`. */
  jobFields(): unknown;
}

interface OutputFailure {
  error: string;
  retry?: boolean;
  /** Whether a PATH of `--expect` has been in none of the run's first answers. */
  seemsMisspelt?: boolean;
}

export type OutputChecked<T> = { value: T } | OutputFailure;

function messageOf({ message }: BadJobError): string {
  return message.replace(/\.$/, '');
}

/** The failure for the first condition that is not met. */
function unmetOf(conditions: readonly Expectation[], output: JsonOutput): OutputFailure | undefined {
  const { exit, stdout } = output.attempt;
  // A fallback command has no status or headers, so only the conditions on its output apply to it.
  const isFallback = exit !== undefined && valueIn(output, 'job:outcome', undefined) === 'fallback';
  for (const condition of conditions) {
    if (isFallback && !readsBody(condition.path)) continue;
    try {
      const violation = violationOf(condition, output);
      if (violation !== undefined) {
        const seemsMisspelt = condition.watch?.noteFailure(output);
        return { error: `expected ${condition.text}, but ${violation}`, retry: true, seemsMisspelt };
      }
      condition.watch?.notePass(output);
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
      const retry = (stdout?.size ?? 0) <= JSON_SIZE_LIMIT.bytes;
      return { error: messageOf(error), retry, seemsMisspelt: condition.watch?.noteFailure(output) };
    }
  }
  return undefined;
}

/**
 * For a `Check` that reads an attempt's output as JSON. If the output meets `--expect`, returns what `read` returns, or
 * what it throws as the error. Only a failure of `--expect` is worth a retry.
 */
export function checkOutput<T>(
  attempt: Attempt,
  { expect, jobFields }: OutputCheckOptions,
  read: (output: JsonOutput) => T,
): OutputChecked<T | undefined> {
  // A 304 has no body. It says that the file from an earlier run is up to date.
  if (attempt.reply?.status === 304) return { value: undefined };
  try {
    const output = new JsonOutput(attempt, jobFields);
    const unmet = expect && !attempt.isAccepted && !attempt.isCopy ? unmetOf(expect, output) : undefined;
    return unmet === undefined ? { value: read(output) } : unmet;
  } catch (error) {
    if (error instanceof BadJobError) return { error: messageOf(error) };
    // A system error, such as a full disk, goes on the attempt too, so that the writer can stop the run for it.
    if (/^E[A-Z]+$/.test(codeOf(error) ?? '')) return { error: Object.assign(attempt, writeFailureOf(error)).error };
    // For example, JSON that is nested deeper than the stack allows.
    return { error: `its output can't be read: ${causeOf(error)}` };
  }
}
