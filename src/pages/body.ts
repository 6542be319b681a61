import { readFileSync } from 'node:fs';
import { isJsonObject, type JsonObject } from '../input/fields.js';
import type { JsonOutput } from '../picking/json-output.js';
import { parseXml } from './xml.js';

/** A page's body as JSON-like data, whatever format it came in. */
export interface Body {
  format: 'json' | 'xml' | 'text' | 'other';
  /** The parsed body. For a text, only the metadata that was found outside its records. */
  value?: unknown;
  /** The records of JSON Lines or of a table. */
  records?: string[];
  /** The number of lines, for any other text. */
  lines?: number;
}

/** In a body longer than this, only the start and the end are searched. */
const MAX_READ_BYTES = 32 << 20;
const TEXT_TYPE = /^$|^text\/|json|xml|javascript|urlencoded|yaml|csv/i;
/** `name: value` or `name=value` on a line of its own or in a form, `"name": value`, and `<name>value<`. */
const PAIRS = [
  /^[#\t ]{0,40}([\w.-]{1,64}) ?[:=][\t ]?"?([^\s"&,]{0,2000})"?(?:\r?$|&)/gm,
  /"([\w@.-]{1,64})"\s?:\s?"?([^\s",{}[\]]{0,2000})/g,
  /<(?:\w{1,64}:)?([\w.-]{1,64})(?: [^<>]{0,2000})?>([^<]{1,2000})</g,
  /<(?:\w{1,64}:)?(?:link|a) [^<>]{0,2000}?rel=["']?(next)\b()/g,
];

function objectIn(line: string | undefined): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(line ?? '');
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Separates the records from a first or last line of metadata. A line is metadata if it has no id and shares no key
 * with its neighbour.
 */
function readJsonLines(lines: readonly string[]): Body {
  const ends = [lines.slice(0, 2), lines.slice(-2).reverse()];
  const metadataLines = ends.flatMap(([line, neighbour]) => {
    const [own, other = {}] = [objectIn(line), objectIn(neighbour)];
    const keys = Object.keys(own ?? {}).filter((key) => !/^_?(type|kind|object)$/.test(key));
    return own && !('id' in own) && keys.every((key) => !Object.hasOwn(other, key)) ? [{ line, own }] : [];
  });
  // A single line may be a record or metadata, so it counts as both.
  const records = lines.filter((line) => lines.length === 1 || !metadataLines.some((extra) => extra.line === line));
  return { format: 'text', value: Object.assign({}, ...metadataLines.map(({ own }) => own)), records };
}

/** Finds name-value pairs in free text. A name that repeats belongs to the records, and is left out. */
function pairsIn(text: string): JsonObject {
  const pairs = new Map<string, string | undefined>();
  const isForm = /^[\w.-]+=\S*\s*$/.test(text);
  const found = isForm
    ? [...new URLSearchParams(text.trim())]
    : PAIRS.flatMap((pattern) =>
        Array.from(text.matchAll(pattern), ([tag, name = '', value]) => [name, tag.endsWith('next') ? tag : value]),
      );
  for (const [name = '', value] of found) pairs.set(name, pairs.has(name) ? undefined : value);
  return Object.fromEntries([...pairs].filter(([, value]) => value !== undefined));
}

/** Detects a response's format (JSON, XML, JSON Lines, a table or other text) and parses it. */
export function bodyOf(output: JsonOutput): Body {
  const { stdout } = output.attempt;
  const type = output.header('content-type') ?? '';
  const isLines = /nd-?json|jsonl/i.test(type);
  if (!isLines && output.value !== undefined) return { format: 'json', value: output.value };
  if (!stdout?.size) return { format: 'other' };
  const excerpt = stdout.excerpt();
  if (excerpt.includes('\0') || !(TEXT_TYPE.test(type) || /^\s*(<\?xml|\{")/.test(excerpt))) return { format: 'other' };
  if (stdout.size > MAX_READ_BYTES) return { format: 'text', value: pairsIn(excerpt) };

  const text = (stdout.bytes ?? readFileSync(stdout.path as string)).toString().trim();
  const xml = text.startsWith('<') && !output.isHtml ? parseXml(text) : undefined;
  if (xml) return { format: 'xml', value: xml };
  const lines = text.split(/[\r\n]+/);
  if (objectIn(lines[0])) return readJsonLines(lines);
  const isTable = /csv|tab-separated/i.test(type);
  return { format: 'text', value: pairsIn(text), ...(isTable ? { records: lines.slice(1) } : { lines: lines.length }) };
}
