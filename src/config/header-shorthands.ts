import type { OptionValues } from './options.js';

export type Header = [name: string, value: string];

/**
 * The headers that `--user` and `--user-agent` stand for. As headers they are hidden, put in the cache's key, left out
 * of the journal and dropped at a redirect like any other.
 */
export const HEADER_SHORTHANDS = {
  user: (login: string): Header => ['Authorization', `Basic ${Buffer.from(login).toString('base64')}`],
  userAgent: (agent: string): Header => ['User-Agent', agent],
} satisfies Partial<Record<keyof OptionValues, (value: string) => Header>>;

export function isShorthand(key: string): key is keyof typeof HEADER_SHORTHANDS {
  return Object.hasOwn(HEADER_SHORTHANDS, key);
}

/** Adds those of `more` whose names are not among `taken`. */
export function withNewHeaders(taken: readonly Header[], more: readonly Header[]): Header[] {
  const isNew = ([name]: Header): boolean => !taken.some(([other]) => other.toLowerCase() === name.toLowerCase());
  return [...taken, ...more.filter(isNew)];
}
