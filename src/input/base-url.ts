import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { quote, shorten } from '../support/text.js';

export const SCHEME = /^[a-z][a-z\d+.-]*:\/\//i;

function shown(path: string): string {
  return quote(redact(shorten(path, 200)));
}

/**
 * What goes before `path`, which starts with a slash. The base's own path is not doubled where `path` repeats all of
 * it, or its end up to a version: `/openai/v1` and `/v1/chat` give `/openai/v1/chat`.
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

/** Under a base, `report.pdf` is a path, and not a host that would get the base's credentials. */
export function isRelative(text: string): boolean {
  return text.startsWith('/') || (!SCHEME.test(text) && /^\S+$/.test(text));
}

export function underBase(base: URL, text: string): string {
  const path = text.startsWith('/') ? text : `/${text}`;
  const url = prefixFor(base, path) + path;
  if (`${new URL(url).pathname}/`.startsWith(base.pathname.replace(/\/*$/, '/'))) return url;
  throw new BadJobError(`${shown(text)} would leave the path of --base-url. Take the .. out, or write a whole URL.`);
}
