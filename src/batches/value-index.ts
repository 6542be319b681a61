import { isJsonObject, jsonText } from '../input/fields.js';

const MAX_PREFIX = 100;

/** A string, a number or a boolean as text. Undefined for any other JSON value. */
export function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  return value === undefined || value === null || Array.isArray(value) || isJsonObject(value)
    ? undefined
    : jsonText(value);
}

/** A value without what a server may change in it: letter case, spaces, and a number's leading zeros. */
export function loosened(text: string): string {
  return text
    .toLowerCase()
    .replace(/\s/g, '')
    .replace(/^0+(?=\d+$)/, '');
}

/** Finds which of the rows' values a server has sent back, perhaps `loosened`, or at the end of a URL or a `prefix:`. */
export class ValueIndex {
  private readonly exact: Set<string>;
  /** Null where two values are loosely the same, so that neither can be chosen. */
  private readonly loose = new Map<string, string | null>();

  constructor(values: readonly string[]) {
    this.exact = new Set(values);
    for (const value of this.exact) this.loose.set(loosened(value), this.loose.has(loosened(value)) ? null : value);
  }

  find(returned: unknown): string | undefined {
    const text = scalarText(returned);
    if (text === undefined || this.exact.has(text)) return text;
    const starts = [0, ...Array.from(text.slice(0, MAX_PREFIX).matchAll(/[/:]/g), ({ index }) => index + 1)];
    for (const start of starts) {
      const end = text.slice(start);
      if (start > 0 && end === '') break;
      const value = this.exact.has(end) ? end : this.loose.get(loosened(end));
      if (value !== undefined) return value ?? undefined;
    }
    return undefined;
  }
}
