// The check for an error that came with a 200. It has no items and points to no next page, just as a last page may.
import { isJsonObject, jsonText } from '../input/fields.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { printable, shorten } from '../support/text.js';
import type { Field } from './envelope.js';
import type { Page } from './page.js';
import { isGiven, textOf, wordsOf } from './values.js';

/** Short digests of a page's statuses and errors, by their PATHs. */
export type Statuses = Record<string, string>;

/** These match the words of a name. */
const STATUS =
  /^(status|stat|code|ok|success|succeeded|ret|rc|errno|(err|error|status|result|response|ret|return) ?(code|no|status))$/;
const MESSAGE = /^((err|error|status|ret|result) ?)?(msg|message|text)$|^(reason|detail|info|result)$/;
const ERROR = /^(errors?|err|exception|fault|failures?)$/;
/** Matches the PATH of what holds them. */
const HOLDER = /^((meta(data)?|status|head(er)?|response_?(header|status|metadata)?|base_?resp)\.){0,2}$/i;

/** These match the words of a value. */
const FINE = /^(2\d\d|ok(ay)?|true|success\w*|succeeded|done|completed?|finished|end|eof|none|no errors?)$/;
const NOTHING_LEFT = /\b(zero|no|empty) (more|results?|data|records?|items?|content|match\w*|\w+ found)\b|^empty$/;
const FAILED =
  /^[45]\d\d$|\b(error|fail\w*|invalid|denied|forbidden|unauthori[sz]ed|expired|timeout|timed out|too many|exceeded|over \w+ limit|throttl\w+|unavailable|notok)\b/;

/** APIs say that there is no error with 0, an empty list or the like. */
function isError(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0;
  if (isJsonObject(value)) return Object.values(value).some(isError);
  return isGiven(value) && !/^0+$/.test(textOf(value)) && !FINE.test(wordsOf(textOf(value)));
}

/** An error may also be the one entry of an array, as at Salesforce. */
function errorsOf(page: Page, own: readonly Field[]): Array<Pick<Field, 'path' | 'value'>> {
  const entry = Array.isArray(page.value) && page.value.length === 1 ? page.at('0') : undefined;
  const names = isJsonObject(entry) ? Object.keys(entry).map(wordsOf) : [];
  if (names.some((name) => /^err/.test(name)) && names.every((name) => /^err|message|code|status|fields/.test(name)))
    return [{ path: '0', value: entry }];
  return own.filter(({ words, value }) => ERROR.test(words) && value !== page.items && isError(value));
}

function describe({ path, value }: Pick<Field, 'path' | 'value'>): string {
  const first: unknown = Array.isArray(value) ? value[0] : value;
  return `${printable(path)} is ${shorten(redact(printable(jsonText(first))), 200)}`;
}

function saysFailed({ words, value }: Field): boolean {
  const text = wordsOf(textOf(value));
  return /^(ok|succe)/.test(words) ? text === 'false' : FAILED.test(text) && !FINE.test(text);
}

function shortDigest(value: unknown): string {
  return digest(textOf(value)).slice(0, 8);
}

/**
 * Throws a `BadJobError` if the page tells of a failure. `before` is what the page before it gave: the codes of an API
 * are not known, but one that changes just as the items stop is no success.
 */
export function checkStatuses(page: Page, before: Statuses | undefined): { statuses: Statuses; note?: string } {
  const own = page.fields.filter(({ parent }) => HOLDER.test(parent));
  const plain = own.filter(({ value }) => typeof value !== 'object' && value !== '');
  const codes = plain.filter(({ words }) => STATUS.test(words));
  const messages = plain.filter(({ words, value }) => MESSAGE.test(words) && typeof value === 'string');
  const errors = errorsOf(page, own);
  const told = [...codes, ...messages];

  const isNew = ({ path, value }: Field): boolean => before?.[path] !== shortDigest(value);
  const isUnusual = (field: Field): boolean => {
    const text = wordsOf(textOf(field.value));
    // 0 is success at most APIs, and failure where the pages before had 1.
    return !FINE.test(text) && (before?.[field.path] !== undefined || !/^(0+|false)$/.test(text));
  };
  const isEmpty = page.items?.length === 0;
  const hasEnded = page.isEmpty && told.some(({ value }) => NOTHING_LEFT.test(wordsOf(textOf(value))));
  // A single thing may well have failed.
  const mayTellOfItself = before === undefined && (!isEmpty || page.at('id') !== undefined);
  const failures = [
    ...(before && page.isEmpty ? codes.filter((field) => isNew(field) && isUnusual(field)) : []),
    ...(mayTellOfItself ? [] : told.filter((field) => isNew(field) && saysFailed(field))),
  ];
  const [failure] = [...errors.filter(({ path }) => before && !before[path]), ...(hasEnded ? [] : failures)];
  if (failure) {
    const reason = messages.find((field) => field !== failure && isNew(field));
    throw new BadJobError(
      `it tells of an error: ${describe(failure)}${reason ? `, and ${describe(reason)}` : ''}. If that is no error, add --ignore-sign ${printable(failure.path)}`,
    );
  }
  const statuses = Object.fromEntries([
    ...told.map(({ path, value }) => [path, shortDigest(value)]),
    ...errors.map(({ path }) => [path, 'error']),
  ]);
  const note = !before && errors[0] ? `items may be missing, as ${describe(errors[0])}` : undefined;
  return { statuses, note };
}

/** The error that stands in place of a page's items. */
export function errorIn(page: Page): string | undefined {
  const body = page.output.value;
  if (!isJsonObject(body)) return undefined;
  const error = [body.error, body.errors].find(isError);
  if (error === undefined && body.ok !== false) return undefined;
  // GraphQL puts null in the place of each item that failed.
  if (!page.isEmpty && !page.items?.includes(null)) return undefined;
  return shorten(jsonText((Array.isArray(error) ? error[0] : error) ?? body), 200);
}
