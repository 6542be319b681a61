// Detects an error in a page that came with status 200. Such a page has no items and no next page, so it would
// otherwise pass for the last page.
import { isJsonObject, jsonText } from '../input/fields.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { printable, shorten } from '../support/text.js';
import type { Field } from './envelope.js';
import type { Page } from './page.js';
import { hasValue, textOf, wordsOf } from './values.js';

/** Short digests of a page's status and error fields, by PATH. Stored in bookmarks. */
export type Statuses = Record<string, string>;

/** The next three patterns match a field's name, as lower-case words. */
const STATUS =
  /^(status|stat|code|ok|success|succeeded|ret|rc|errno|(err|error|status|result|response|ret|return) ?(code|no|status))$/;
const MESSAGE = /^((err|error|status|ret|result) ?)?(msg|message|text)$|^(reason|detail|info|result)$/;
const ERROR = /^(errors?|err|exception|fault|failures?)$/;
/** Matches the PATH of an object in which status fields are looked for. */
const STATUS_PARENT = /^((meta(data)?|status|head(er)?|response_?(header|status|metadata)?|base_?resp)\.){0,2}$/i;

/** The next three patterns match a field's value, as lower-case words. */
const SUCCESS = /^(2\d\d|ok(ay)?|true|success\w*|succeeded|done|completed?|finished|end|eof|none|no errors?)$/;
const NOTHING_LEFT = /\b(zero|no|empty) (more|results?|data|records?|items?|content|match\w*|\w+ found)\b|^empty$/;
const FAILED =
  /^[45]\d\d$|\b(error|fail\w*|invalid|denied|forbidden|unauthori[sz]ed|expired|timeout|timed out|too many|exceeded|over \w+ limit|throttl\w+|unavailable|notok)\b/;

/** Whether an error field holds an actual error. APIs send 0, an empty list or the like for "no error". */
function isError(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0;
  if (isJsonObject(value)) return Object.values(value).some(isError);
  return hasValue(value) && !/^0+$/.test(textOf(value)) && !SUCCESS.test(wordsOf(textOf(value)));
}

/** Finds the error fields. An error may also be the single entry of a top-level array, as at Salesforce. */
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
  return /^(ok|succe)/.test(words) ? text === 'false' : FAILED.test(text) && !SUCCESS.test(text);
}

function shortDigest(value: unknown): string {
  return digest(textOf(value)).slice(0, 8);
}

/**
 * Throws a `BadJobError` if the page reports a failure. `before` has the previous page's statuses: the meaning of an
 * API's codes is unknown, but a code that changes just as the items stop is taken for an error.
 */
export function checkStatuses(page: Page, before: Statuses | undefined): { statuses: Statuses; note?: string } {
  const own = page.fields.filter(({ parent }) => STATUS_PARENT.test(parent));
  const scalars = own.filter(({ value }) => typeof value !== 'object' && value !== '');
  const codes = scalars.filter(({ words }) => STATUS.test(words));
  const messages = scalars.filter(({ words, value }) => MESSAGE.test(words) && typeof value === 'string');
  const errors = errorsOf(page, own);
  const statusFields = [...codes, ...messages];

  const isNew = ({ path, value }: Field): boolean => before?.[path] !== shortDigest(value);
  const isUnusual = (field: Field): boolean => {
    const text = wordsOf(textOf(field.value));
    // 0 means success at most APIs, but failure if the earlier pages had another value.
    return !SUCCESS.test(text) && (before?.[field.path] !== undefined || !/^(0+|false)$/.test(text));
  };
  const isEmpty = page.items?.length === 0;
  const hasEnded = page.isEmpty && statusFields.some(({ value }) => NOTHING_LEFT.test(wordsOf(textOf(value))));
  // A first page may be a single resource, whose "failed" status is data and not an error of the request.
  const mayBeResourceStatus = before === undefined && (!isEmpty || page.at('id') !== undefined);
  const failures = [
    ...(before && page.isEmpty ? codes.filter((field) => isNew(field) && isUnusual(field)) : []),
    ...(mayBeResourceStatus ? [] : statusFields.filter((field) => isNew(field) && saysFailed(field))),
  ];
  const [failure] = [...errors.filter(({ path }) => before && !before[path]), ...(hasEnded ? [] : failures)];
  if (failure) {
    const reason = messages.find((field) => field !== failure && isNew(field));
    throw new BadJobError(
      `it tells of an error: ${describe(failure)}${reason ? `, and ${describe(reason)}` : ''}. If that is no error, add --ignore-sign ${printable(failure.path)}`,
    );
  }
  const statuses = Object.fromEntries([
    ...statusFields.map(({ path, value }) => [path, shortDigest(value)]),
    ...errors.map(({ path }) => [path, 'error']),
  ]);
  const note = !before && errors[0] ? `items may be missing, as ${describe(errors[0])}` : undefined;
  return { statuses, note };
}

/** The error that a page has instead of items, if any. */
export function errorIn(page: Page): string | undefined {
  const body = page.output.value;
  if (!isJsonObject(body)) return undefined;
  const error = [body.error, body.errors].find(isError);
  if (error === undefined && body.ok !== false) return undefined;
  // GraphQL returns null for each item that failed.
  if (!page.isEmpty && !page.items?.includes(null)) return undefined;
  return shorten(jsonText((Array.isArray(error) ? error[0] : error) ?? body), 200);
}
