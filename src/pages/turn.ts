import { isJsonObject, type JsonObject, jsonText, parseJson } from '../input/fields.js';
import { percentEncode } from '../input/templates/template.js';
import { checkHeader, redirected, unescaped } from '../job/http-task.js';
import type { HttpTask } from '../job/job.js';
import { valueAt } from '../picking/path.js';
import { queryKeysIn } from '../support/secrets.js';
import { textOf } from './values.js';

/**
 * How the next page is asked for: at a URL, or with a parameter set to a value, which is kept as JSON. A value that
 * `isSpread` is an object whose keys are the parameters.
 */
export type Turn = { url: string } | { param: string; json: string; inNewBody?: true; isSpread?: true };

const HEADER = 'header:';
const VARIABLES = 'variables.';

/** A POST may take a parameter only in a body, although its first page needed none, as at Notion. */
export function withBodyGuesses({ method, body }: HttpTask, turns: Turn[]): Turn[] {
  if (method !== 'POST' || body) return turns;
  return turns.concat(turns.flatMap((turn): Turn[] => ('param' in turn ? [{ ...turn, inNewBody: true }] : [])));
}

export function isSameParam(a: Turn, b: Turn): boolean {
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

/** The pairs of a body that is a form, byte for byte. */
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

/** A request's parameters, from its query and its body. GraphQL's variables are an object also where they came as text. */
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

/** The rest of the query or form stays byte for byte. A parameter that the query has already stays there. */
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
  // Servers leave an API key out of the links that they make.
  const keys =
    url.origin === own.origin ? splitQuery(first.url).pairs.filter((pair) => queryKeysIn(`?${pair}`).length > 0) : [];
  for (const pair of keys) if (!url.searchParams.has(nameOf(pair))) url.search += `${url.search ? '&' : ''}${pair}`;
  const isSameSearch = url.origin === own.origin && url.pathname === own.pathname;
  // It is a request of its own, and no hop: a part of one page must not be joined to another.
  return { ...redirected(first, isSameSearch ? 307 : 303, url.href), firstUrl: undefined };
}

/** The request for a later page, given the job's first. Throws a `BadJobError` for a URL that can't be fetched. */
export function requestFor(first: HttpTask, turn: Turn): HttpTask {
  if ('url' in turn) return atUrl(first, turn.url);
  const task = turn.inNewBody
    ? { ...first, headers: { 'content-type': 'application/json', ...first.headers }, body: Buffer.from('{}') }
    : first;
  const value = parseJson(turn.json);
  const params = turn.isSpread ? Object.entries(value as JsonObject) : [[turn.param, value] as const];
  return params.reduce((request, [name, each]) => withParam(request, name, each), task);
}
