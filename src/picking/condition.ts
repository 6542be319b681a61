import { isJsonObject, jsonText } from '../input/fields.js';
import { UsageError } from '../support/errors.js';
import { printable, quote, shorten } from '../support/text.js';
import { describeMissIn, eachIn, readsBody, valueIn } from './answer-path.js';
import type { JsonOutput } from './json-output.js';

/** A parsed CONDITION: `PATH`, `!PATH`, `PATH=A,B` or `PATH!=A,B`. */
export interface Condition {
  /** As the user wrote it. */
  text: string;
  path: string;
  /** In lower case. Without them, the value must be present. */
  choices?: readonly string[];
  isNegated: boolean;
}

const FORMS = 'Write PATH, !PATH, PATH=A,B or PATH!=A,B';
const NUMBER = /^-?\d{1,15}(\.\d{1,15})?$/;

export function parseCondition(written: string): Condition {
  const text = written.trim();
  const refuse = (problem: string): never => {
    throw new UsageError(`${quote(written)} is not a condition: ${problem}. ${FORMS}.`);
  };
  const [, not, left = '', operator, right = ''] = /^(!?)(.*?)(?:(!?=)(.*))?$/s.exec(text) ?? [];
  const path = left.trim();
  if (path === '') refuse('it has no PATH');
  // Any of these in a PATH would find nothing, so that a negated condition would pass every answer.
  if (/[<>]|&&|\|\||(^|,)\s*!|~$/.test(path) || /^[=~]|&&|\|\||!=/.test(right))
    refuse('it has an operator that is not known');
  if (!operator) return { text, path, isNegated: not === '!' };
  if (not) refuse('to negate a comparison, use !=');
  const choices = right.split(',').map((choice) => choice.trim().replace(/^"(.*)"$/s, '$1'));
  if (choices.includes('')) refuse('one of its values is empty');
  return { text, path, choices: choices.map((choice) => choice.toLowerCase()), isNegated: operator === '!=' };
}

function isPresent(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0;
  if (isJsonObject(value)) return Object.keys(value).length > 0;
  return value !== undefined && value !== null && value !== false && value !== '';
}

function isOneOf(value: unknown, choices: readonly string[]): boolean {
  if (value === undefined) return false;
  if (typeof value === 'string') return choices.includes(value.toLowerCase());
  const text = jsonText(value);
  const isSameNumber = (choice: string): boolean => NUMBER.test(text) && NUMBER.test(choice) && +choice === +text;
  return choices.some((choice) => choice === text || isSameNumber(choice));
}

/**
 * Says what an answer has instead of what the condition asks for, or returns undefined if the condition is met. Under a
 * `*`, every item must meet it. Throws a `BadJobError` if the condition needs JSON and the output is not JSON.
 */
export function violationOf({ path, choices, isNegated }: Condition, output: JsonOutput): string | undefined {
  const root = readsBody(path) && !output.hasNoContent ? output.require('--expect') : output.valueIfItHas(path);
  const items = output.attempt.row?.isList && Array.isArray(root) ? root : [root];
  const values = items.flatMap((item) => eachIn(output, path, item) ?? [valueIn(output, path, item)]);
  // Comparing an array or an object with a word is a mistake, and `!=` must not let it pass.
  const fails = (value: unknown): boolean =>
    choices
      ? Array.isArray(value) || isJsonObject(value) || isOneOf(value, choices) === isNegated
      : isPresent(value) === isNegated;
  const index = values.findIndex(fails);
  if (index < 0) return undefined;
  const value = values[index];
  const where = values.length > 1 ? ` in item ${index + 1} of ${values.length}` : '';
  if (value !== undefined) return `found ${shorten(printable(jsonText(value)), 200)}${where}`;
  if (where) return `it is missing${where}`;
  return output.hasNoContent && readsBody(path) ? 'the body is empty' : describeMissIn(output, path, root ?? null);
}
