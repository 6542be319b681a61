import { isJsonObject, type JsonObject, jsonText, parseJson } from '../input/fields.js';
import { percentEncode } from '../input/templates/template.js';
import { redirected, unescaped } from '../job/http-task.js';
import type { HttpTask } from '../job/job.js';
import { valueAt } from '../picking/path.js';
import { queryKeysIn } from '../support/secrets.js';

/** How the next page is asked for: at a URL, or with a parameter set to a value, which is kept as JSON. */
export type Turn = { url: string } | { param: string; json: string; inNewBody?: true };

/** A POST may take a parameter only in a body, although its first page needed none, as at Notion. */
export function withBodyGuesses({ method, body }: HttpTask, turns: Turn[]): Turn[] {
  if (method !== 'POST' || body) return turns;
  return turns.concat(turns.flatMap((turn): Turn[] => ('param' in turn ? [{ ...turn, inNewBody: true }] : [])));
}

export function isSameParam(a: Turn, b: Turn): boolean {
  return 'param' in a && 'param' in b && a.param === b.param && a.inNewBody === b.inNewBody;
}

export function jsonRequestOf({ body }: HttpTask): JsonObject | undefined {
  if (!Buffer.isBuffer(body)) return undefined;
  try {
    const value = parseJson(body.toString());
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function splitQuery(url: string): { start: string; pairs: string[] } {
  const [, start = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
  return { start, pairs: query.split('&').filter(Boolean) };
}

function nameOf(pair: string): string {
  return unescaped(pair.replace(/=.*/s, ''));
}

export function paramNamesOf(task: HttpTask): string[] {
  return Object.keys(jsonRequestOf(task) ?? {}).concat(splitQuery(task.url).pairs.map(nameOf));
}

/** What a request has for a parameter, in its JSON body or its query. */
export function paramOf(task: HttpTask, name: string): unknown {
  const pair = splitQuery(task.url).pairs.find((each) => nameOf(each) === name);
  return valueAt(jsonRequestOf(task), name, true) ?? (pair && unescaped(pair.replace(/^[^=]*=?/, '')));
}

function withKey(object: unknown, [key = '', ...rest]: readonly string[], value: unknown): JsonObject {
  const old = isJsonObject(object) ? object : {};
  return {
    ...old,
    [key]: rest.length === 0 ? value : withKey(Object.hasOwn(old, key) ? old[key] : undefined, rest, value),
  };
}

/** The rest of the query stays byte for byte. A parameter that the query has already stays there. */
function withParam(task: HttpTask, name: string, value: unknown): HttpTask {
  const body = jsonRequestOf(task);
  const { start, pairs } = splitQuery(task.url);
  const index = pairs.findIndex((pair) => nameOf(pair) === name);
  if (body && index < 0)
    return {
      ...task,
      body: Buffer.from(jsonText(withKey(body, Object.hasOwn(body, name) ? [name] : name.split('.'), value))),
    };
  const pair = `${percentEncode(name)}=${percentEncode(typeof value === 'string' ? value : jsonText(value))}`;
  return {
    ...task,
    url: new URL(`${start}?${(index < 0 ? [...pairs, pair] : pairs.with(index, pair)).join('&')}`).href,
  };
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
  return redirected(first, isSameSearch ? 307 : 303, url.href);
}

/** The request for a later page, given the job's first. Throws a `BadJobError` for a URL that can't be fetched. */
export function requestFor(first: HttpTask, turn: Turn): HttpTask {
  if ('url' in turn) return atUrl(first, turn.url);
  const task = turn.inNewBody
    ? { ...first, headers: { 'content-type': 'application/json', ...first.headers }, body: Buffer.from('{}') }
    : first;
  return withParam(task, turn.param, parseJson(turn.json));
}
