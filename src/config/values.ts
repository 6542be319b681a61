import type { Shard } from '../input/shard.js';
import { parseMethod } from '../job/http-task.js';
import type { Address } from '../proxy/server.js';
import { parseDuration } from '../support/duration.js';
import { causeOf, UsageError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { quote, suggestion } from '../support/text.js';

export function rawText(text: string): string {
  return text;
}

export function nonEmptyText(text: string): string {
  if (text.trim() === '') throw new UsageError('it is empty. Give it a value, or leave it out.');
  return text;
}

export function wholeNumber(least: number): (text: string) => number {
  return (text: string): number => {
    const number = /^\s*\d[\d_]*\s*$/.test(text) ? Number(text.replaceAll('_', '')) : Number.NaN;
    if (number >= least && Number.isSafeInteger(number)) return number;
    throw new UsageError(`${quote(text)} is not a whole number of ${least} or more. Give one like ${least + 3}.`);
  };
}

export function positiveDuration(text: string): number {
  const ms = parseDuration(text);
  if (ms === 0) throw new UsageError(`${quote(text)} leaves no time. Give one like 30s, or leave it out.`);
  return ms;
}

export function oneOf<const T extends string>(...choices: T[]): { choices: T[]; parse(text: string): T } {
  const parse = (text: string): T => {
    const choice = choices.find((each) => each === text.trim().toLowerCase());
    if (choice) return choice;
    throw new UsageError(`${quote(text)} is not one of ${choices.join(', ')}.${suggestion(text, choices)}`);
  };
  return { choices, parse };
}

export function parseBoolean(text: string): boolean {
  if (/^\s*(1|true|yes|on)\s*$/i.test(text)) return true;
  if (/^\s*(0|false|no|off)\s*$/i.test(text)) return false;
  throw new UsageError(`${quote(text)} is neither true nor false. Write one of them.`);
}

/** Parses the regex of `--throttled-when`. It ignores case, because tools capitalise "Rate limit" differently. */
export function parsePattern(text: string): RegExp {
  let pattern: RegExp;
  try {
    pattern = new RegExp(text.replace(/^\(\?i\)/, ''), 'im');
  } catch (error) {
    throw new UsageError(`${causeOf(error)}. Put a backslash before any of ( ) [ ] * + ? that is meant as text.`);
  }
  if (pattern.test('')) throw new UsageError(`${quote(text)} matches empty output. Give text like "rate limit".`);
  return pattern;
}

export function parseField(text: string): [name: string, value: string] {
  const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name) return [name.trim(), value];
  throw new UsageError(`${quote(text)} is not a field. Write NAME=VALUE, like tokens=1200.`);
}

/** The error never quotes the text, which may be a key. */
export function parseLogin(text: string): string {
  if (text.includes(':')) return text;
  throw new UsageError('it has no colon, and throttle never prompts. Write USER:PASSWORD, or USER: for no password.');
}

/** As in curl, the password follows the first colon, and `\:` is a colon in the file's name. */
export function parseCertificate(text: string): { path: string; password: string | undefined } {
  const [, path = '', password] = /^((?:\\.?|[^:\\])*)(?::(.*))?$/s.exec(text) ?? [];
  return { path: nonEmptyText(path.replace(/\\([:\\])/g, '$1')), password };
}

export function parseShard(text: string): Shard {
  const [part = 0, parts = 0] = /^\s*(\d+)\/(\d+)\s*$/.exec(text)?.slice(1).map(Number) ?? [];
  if (part >= 1 && part <= parts) return { part, parts };
  throw new UsageError(`${quote(text)} is not a shard. Write I/N with I from 1 to N, like 1/4.`);
}

export function parseAddress(text: string): Address {
  const [, bracketed, plain, port] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(text.trim()) ?? [];
  if (Number(port) <= 65_535) return { host: bracketed || plain || '127.0.0.1', port: Number(port) };
  throw new UsageError(`${quote(text)} is not an address. Write HOST:PORT, like 127.0.0.1:8080 or [::1]:8080.`);
}

export function parseUpstream(text: string): URL {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (url && !url.search && !url.hash) return url;
  throw new UsageError(
    `${quote(redact(text))} is not a base URL. Write one like https://api.example.com, with no query.`,
  );
}

export const METHOD_ADVICE = "Write one, like -X POST. For GNU parallel's -X, write --batch N.";

/** GNU parallel's `-X` takes no value, so the next flag ends up here. It is not quoted, as it may hold a password. */
export function parseMethodFlag(text: string): string {
  if (text.startsWith('-'))
    throw new UsageError(`-X is followed by a flag, and needs an HTTP method. ${METHOD_ADVICE}`);
  return parseMethod(text);
}
