// Works out from a request's parameters which part of a listing the request asks for.
import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import { paramsOf } from './page-request.js';
import { hasValue, numberOf, objectsIn, textOf, wordsOf } from './values.js';

/** These patterns match a parameter's name after `wordsOf` has split it into lower-case words. */
export const PAGE_PARAM = /^(p|pg|paged|(current )?page( ?(number|num|no|index))?)$/;
export const OFFSET_PARAM = /(offset|skip)$|^(from|start( ?(at|index|row|record|position))?)$/;
const SIZE_PARAM = /^(per ?page|page ?size|limit|size|count|rows|max ?results|top)$/;
const CURSOR_PARAM =
  /cursor|marker|continu|locator|bookmark|(page|pagination|next) ?token|start key|^(starting |search )?after( id)?$/;

/** The request's parameters, including those nested in a JSON body, with each name split into words. */
function namedParams(request: HttpTask): Array<{ words: string; value: unknown }> {
  return objectsIn(paramsOf(request), 2).flatMap(({ object }) =>
    Object.entries(object).map(([name, value]) => ({ words: wordsOf(name), value })),
  );
}

/** How many items or pages a request skips, its page size, and whether it starts at a cursor. */
export function startOf(request: HttpTask): { items: number; pages: number; pageSize?: number; isAtCursor: boolean } {
  const params = namedParams(request);
  const numberFor = (name: RegExp): number | undefined =>
    params.flatMap(({ words, value }) => (name.test(words) ? [numberOf(value)] : [])).find(Number.isFinite);
  const fromRange = Number(/^(?:\w+=)?(\d+)-/.exec(String(request.headers.range))?.[1] ?? 0);
  return {
    items: numberFor(OFFSET_PARAM) ?? fromRange,
    pages: Math.max(0, (numberFor(PAGE_PARAM) ?? 1) - 1),
    pageSize: numberFor(SIZE_PARAM),
    isAtCursor: params.some(
      ({ words, value }) => CURSOR_PARAM.test(words) && hasValue(value) && !/^(\*|0|-1)$/.test(textOf(value)),
    ),
  };
}

/** Whether the request pages backward through a GraphQL connection. */
export function isBackward(request: HttpTask): boolean {
  const { query, variables } = paramsOf(request);
  const given = isJsonObject(variables) ? variables : undefined;
  // A persisted query has no text, so only its variables can tell.
  if (typeof query !== 'string' || !query.includes('{'))
    return hasValue(given?.last) || (given !== undefined && 'before' in given && !('after' in given || given.first));
  const has = (argument: string, needsValue: boolean): boolean =>
    [...query.matchAll(new RegExp(`(?<![$\\w])${argument}\\s*:\\s*(?:\\$(\\w+)|\\d)`, 'g'))].some(
      ([, variable]) => !variable || !needsValue || hasValue(given?.[variable]),
    );
  if (has('first', true)) return false;
  return has('last', true) || (has('before', false) && !has('after', false));
}

/** Whether the request already sent `value` as a parameter, so that a page with this cursor only echoes it. */
export function wasSentIn(request: HttpTask, value: unknown): boolean {
  if (Array.isArray(value)) return false;
  const text = textOf(value);
  // A short number may equal another parameter by chance, as `next: 2` does `limit=2`.
  const isDistinct = Number.isNaN(numberOf(value));
  return namedParams(request).some(
    (param) => (isDistinct || CURSOR_PARAM.test(param.words)) && textOf(param.value) === text,
  );
}
