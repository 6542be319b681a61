// Resolves the paths in the input against `--base-url`.
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { quote, shorten } from '../support/text.js';

export const SCHEME = /^[a-z][a-z\d+.-]*:\/\//i;

function shown(path: string): string {
  return quote(redact(shorten(path, 200)));
}

/**
 * The part of `base` to put before `path`, which starts with a slash. If `path` repeats the base's whole path, or an
 * end of it that finishes with a version, that part is not doubled: `/openai/v1` and `/v1/chat` give `/openai/v1/chat`.
 */
export function prefixFor(base: URL, path: string): string {
  if (/^[/\\]{2}/.test(path))
    throw new BadJobError(
      `${shown(path)} would leave the host of --base-url. Write a whole URL, or a path with one /.`,
    );
  const own = base.pathname.replace(/\/+$/, '');
  const start = `${path.replace(/[?#].*/s, '')}/`;
  const ends = /\/v\d[^/]*$/i.test(own) ? [...own.matchAll(/\//g)].map(({ index }) => own.slice(index)) : [own];
  const shared = ends.find((end) => start.startsWith(`${end}/`)) ?? '';
  return new URL('/', base).href.slice(0, -1) + own.slice(0, own.length - shared.length);
}

/**
 * Whether `text` is relative to the base. `report.pdf` is, as otherwise that "host" would get the base's credentials.
 */
export function isRelative(text: string): boolean {
  return text.startsWith('/') || (!SCHEME.test(text) && /^\S+$/.test(text));
}

/** Joins `text` to the base. Throws a `BadJobError` if the result would be outside the base's path. */
export function underBase(base: URL, text: string): string {
  const path = text.startsWith('/') ? text : `/${text}`;
  const url = prefixFor(base, path) + path;
  if (`${new URL(url).pathname}/`.startsWith(base.pathname.replace(/\/*$/, '/'))) return url;
  throw new BadJobError(`${shown(text)} would leave the path of --base-url. Take the .. out, or write a whole URL.`);
}
