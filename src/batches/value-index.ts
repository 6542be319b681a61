import { isJsonObject, jsonText } from '../input/fields.js';

/** A string, a number or a boolean as text. Undefined for any other JSON value. */
export function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  return value === undefined || value === null || Array.isArray(value) || isJsonObject(value)
    ? undefined
    : jsonText(value);
}

function loosened(text: string): string {
  return text.toLowerCase().replace(/\s/g, '');
}

/** Finds which of the rows' values a server has sent back. It may have changed the case or the spaces, or made a URL of it. */
export class ValueIndex {
  private readonly exact: Set<string>;
  /** Null where two values differ only in case or spaces, so that neither can be chosen. */
  private readonly loose = new Map<string, string | null>();

  constructor(values: readonly string[]) {
    this.exact = new Set(values);
    for (const value of this.exact) this.loose.set(loosened(value), this.loose.has(loosened(value)) ? null : value);
  }

  find(returned: unknown): string | undefined {
    const text = scalarText(returned);
    if (text === undefined || this.exact.has(text)) return text;
    const loose = loosened(text);
    const path = /^https?:\/\/[^/]+\/(.+)/.exec(loose)?.[1];
    return this.loose.get(loose) ?? (path === undefined ? undefined : (this.loose.get(path) ?? undefined));
  }
}
