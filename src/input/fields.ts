// JSON for the input: parsing that keeps every digit of a number, and access to a value's fields by name.
import { isLosslessNumber, parse, stringify } from 'lossless-json';
import type { Fields } from '../job/job.js';
import { BadJobError, causeOf } from '../support/errors.js';
import { findName } from './names.js';

export type JsonObject = Readonly<Record<string, unknown>>;

/** Reduces a name to lower-case letters and digits, for comparing it with a built-in name such as `id`. */
export function looseName(name: string): string {
  return (
    name
      .normalize()
      .toLowerCase()
      .replace(/[^\p{L}\p{N}]/gu, '') || name
  );
}

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !isLosslessNumber(value);
}

/** Parses JSON, keeping numbers exactly as written: a 20-digit id would not survive as a double. */
export function parseJson(text: string): unknown {
  try {
    const value: unknown = JSON.parse(text);
    return /[\d.]{16}|\.\d*0(?!\d)|\d[eE]|\.0{6}|-0/.test(text)
      ? parse(text, null, { onDuplicateKey: ({ newValue }): unknown => newValue })
      : value;
  } catch (error) {
    // Remove V8's quotation of the line, which may contain a token.
    const cause = causeOf(error).replace(/, (\.\.\.)?".*| in JSON/s, '');
    throw new BadJobError(`it is not valid JSON: ${cause}. Check its quotes and commas.`);
  }
}

export function jsonText(value: unknown): string {
  // JSON.stringify is several times faster. This key in its output shows that a lossless number needs the library.
  const plain = JSON.stringify(value) ?? 'null';
  return plain.includes('"isLosslessNumber"') ? (stringify(value) ?? 'null') : plain;
}

function childOf(value: unknown, name: string): unknown {
  if (Array.isArray(value)) return /^\d+$/.test(name) ? value[Number(name)] : undefined;
  if (!isJsonObject(value)) return undefined;
  const key = Object.hasOwn(value, name)
    ? name
    : findName(
        name,
        Object.keys(value).filter((key) => key.includes('.') === name.includes('.')),
      );
  return key === undefined ? undefined : value[key];
}

/** The fields of a JSON value. Dots reach into objects and arrays. A top-level array's columns are numbered from 1. */
export class JsonFields implements Fields {
  constructor(readonly value: unknown) {}

  find(name: string): unknown {
    const { value } = this;
    if (Array.isArray(value))
      return name
        .replace(/^\d+/, (column) => String(Number(column) - 1))
        .split('.')
        .reduce(childOf, value);
    const own = childOf(value, name);
    return own === undefined && name.includes('.') ? name.split('.').reduce(childOf, value) : own;
  }

  get(name: string): string | undefined {
    const value = this.find(name);
    if (value === undefined || value === null) return undefined;
    return typeof value === 'string' ? value : jsonText(value);
  }

  names(): string[] {
    return isJsonObject(this.value) ? Object.keys(this.value) : [];
  }
}

/** Whether a line is meant as a JSON object, unlike the shell's `{ a; b; }` or `{ "$EDITOR" x; }`. */
export function looksLikeJsonObject(text: string): boolean {
  return (
    text.startsWith('{') &&
    !/;\s*\}/.test(text.slice(text.lastIndexOf('"') + 1)) &&
    /^\{(\s*\}$|\s*["'“]|\s*\w+\s*:)/.test(text)
  );
}
