import { isJsonObject, type JsonObject, jsonText, parseJson } from '../input/fields.js';
import { percentEncode } from '../input/templates/template.js';
import { checkHeader, redirected, unescaped } from '../job/http-task.js';
import type { HttpTask } from '../job/job.js';
import { valueAt } from '../picking/path.js';
import { HEADER } from '../support/header-prefix.js';
import { queryKeysIn } from '../support/secrets.js';
import { textOf } from './values.js';

/**
 * How to request a later page: at a URL, or by setting a parameter of the first request to a value, which is kept as
 * JSON text. With `inNewBody`, the parameter goes in a new JSON body. With `isSpread`, the value is an object whose
 * keys are the parameters. Stored in bookmarks.
 */
export type PageRequest = { url: string } | { param: string; json: string; inNewBody?: true; isSpread?: true };

const VARIABLES = 'variables.';

/**
 * For a POST with no body, adds a second candidate for each parameter, which sends the parameter in a JSON body, as
 * Notion requires.
 */
export function withBodyGuesses({ method, body }: HttpTask, candidates: PageRequest[]): PageRequest[] {
  if (method !== 'POST' || body) return candidates;
  return candidates.concat(
    candidates.flatMap((pageRequest): PageRequest[] =>
      'param' in pageRequest ? [{ ...pageRequest, inNewBody: true }] : [],
    ),
  );
}

export function isSameParam(a: PageRequest, b: PageRequest): boolean {
  return 'param' in a && 'param' in b && a.param === b.param && a.inNewBody === b.inNewBody;
}

export function isSameRequest(a: HttpTask, b: HttpTask): boolean {
  return a.url === b.url && String(a.body) === String(b.body) && jsonText(a.headers) === jsonText(b.headers);
}

function objectIn(text: string | undefined): JsonObject | undefined {
  try {
    const value = text === undefined ? undefined : parseJson(text);
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function jsonRequestOf({ body }: HttpTask): JsonObject | undefined {
  return Buffer.isBuffer(body) ? objectIn(body.toString()) : undefined;
}

/** The `name=value` pairs of a form body, with their bytes unchanged. */
function formOf(task: HttpTask): string[] | undefined {
  const { body, headers } = task;
  const isForm = /urlencoded/i.test(String(headers['content-type'])) && !jsonRequestOf(task);
  return isForm && Buffer.isBuffer(body) ? body.toString('latin1').split('&').filter(Boolean) : undefined;
}

function splitQuery(url: string): { start: string; pairs: string[] } {
  const [, start = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
  return { start, pairs: query.split('&').filter(Boolean) };
}

function nameOf(pair: string): string {
  return unescaped(pair.replace(/=.*/s, ''));
}

/** A request's parameters, from its query and its body. GraphQL variables that were sent as text are parsed. */
export function paramsOf(task: HttpTask): JsonObject {
  const pairs = [...splitQuery(task.url).pairs, ...(formOf(task) ?? [])];
  const params: Record<string, unknown> = Object.fromEntries(
    pairs.map((pair) => [nameOf(pair), new URLSearchParams(pair).values().next().value]),
  );
  if (typeof params.variables === 'string') params.variables = objectIn(params.variables) ?? params.variables;
  return { ...params, ...jsonRequestOf(task) };
}

export function paramOf(task: HttpTask, name: string): unknown {
  if (name.startsWith(HEADER)) return task.headers[name.slice(HEADER.length).toLowerCase()];
  return valueAt(paramsOf(task), name, true) ?? undefined;
}

function withKey(object: unknown, [key = '', ...rest]: readonly string[], value: unknown): JsonObject {
  const old = isJsonObject(object) ? object : {};
  return {
    ...old,
    [key]: rest.length === 0 ? value : withKey(Object.hasOwn(old, key) ? old[key] : undefined, rest, value),
  };
}

function withPair(pairs: readonly string[], name: string, value: unknown): string {
  const index = pairs.findIndex((pair) => nameOf(pair) === name);
  const pair = `${percentEncode(name)}=${percentEncode(textOf(value))}`;
  return (index < 0 ? [...pairs, pair] : pairs.with(index, pair)).join('&');
}

/**
 * Sets a parameter, leaving the rest of the query or form unchanged byte for byte. A parameter that is already in the
 * query stays in the query.
 */
function withParam(task: HttpTask, name: string, value: unknown): HttpTask {
  if (name.startsWith(HEADER)) {
    const [header, text] = checkHeader(name.slice(HEADER.length), textOf(value));
    return { ...task, headers: { ...task.headers, [header]: text } };
  }
  const [body, form] = [jsonRequestOf(task), formOf(task)];
  const { start, pairs } = splitQuery(task.url);
  const isInQuery = pairs.some((pair) => nameOf(pair) === name);
  if (body && !isInQuery)
    return {
      ...task,
      body: Buffer.from(jsonText(withKey(body, Object.hasOwn(body, name) ? [name] : name.split('.'), value))),
    };
  if (name.startsWith(VARIABLES) && !isInQuery)
    return withParam(task, 'variables', withKey(paramOf(task, 'variables'), name.split('.').slice(1), value));
  if (form && !isInQuery) return { ...task, body: Buffer.from(withPair(form, name, value), 'latin1') };
  return { ...task, url: new URL(`${start}?${withPair(pairs, name, value)}`).href };
}

function atUrl(first: HttpTask, text: string): HttpTask {
  const [own, url] = [new URL(first.url), new URL(text)];
  // A server behind a proxy often does not know that it is reached by https.
  if (own.protocol === 'https:' && url.protocol === 'http:' && url.host === own.host) url.protocol = 'https:';
  // Servers leave the API key out of their links, so copy it from the first request.
  const keys =
    url.origin === own.origin ? splitQuery(first.url).pairs.filter((pair) => queryKeysIn(`?${pair}`).length > 0) : [];
  for (const pair of keys) if (!url.searchParams.has(nameOf(pair))) url.search += `${url.search ? '&' : ''}${pair}`;
  const isSameSearch = url.origin === own.origin && url.pathname === own.pathname;
  // Clear `firstUrl`: a page is not a redirect, and a partial download of one page must not be joined to another.
  return { ...redirected(first, isSameSearch ? 307 : 303, url.href), firstUrl: undefined };
}

/** Builds the request for a later page from the job's first request. Throws a `BadJobError` for an unusable URL. */
export function requestFor(first: HttpTask, pageRequest: PageRequest): HttpTask {
  if ('url' in pageRequest) return atUrl(first, pageRequest.url);
  const task = pageRequest.inNewBody
    ? { ...first, headers: { 'content-type': 'application/json', ...first.headers }, body: Buffer.from('{}') }
    : first;
  const value = parseJson(pageRequest.json);
  const params = pageRequest.isSpread ? Object.entries(value as JsonObject) : [[pageRequest.param, value] as const];
  return params.reduce((request, [name, each]) => withParam(request, name, each), task);
}
