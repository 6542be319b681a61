import type { JsonObject } from '../input/fields.js';

const TOKEN = /<!--.*?(?:-->|$)|<!\[CDATA\[(.*?)(?:\]\]>|$)|<[?!][^<>]*>|<(\/?)([^\s<>/]+)([^<>]*)>|([^<]+)/gs;
const ATTRIBUTE = /(?<![^\s])([^\s=]+)\s*=\s*(?:"([^"]*)"|'([^']*)')/g;
/** Elements with these names become an array even if they occur only once. */
const ITEM = /^(item|entry|record|row|member|contents|blob|doc|link)$/i;
const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

interface Element {
  name: string;
  text: string;
  children: Record<string, unknown>;
}

function decodeEntities(text: string): string {
  return text.replace(/&(?:(amp|lt|gt|quot|apos)|#(\d{1,6}|x[\da-fA-F]{1,5}));/g, (_, name?: string, code?: string) =>
    name ? (ENTITIES[name] as string) : String.fromCodePoint(Number(`0${code}`)),
  );
}

function addChild({ children }: Element, qualifiedName: string, value: unknown): void {
  const name = qualifiedName.slice(qualifiedName.indexOf(':') + 1);
  const earlier = children[name];
  if (Array.isArray(earlier)) earlier.push(value);
  else if (earlier !== undefined) children[name] = [earlier, value];
  else children[name] = typeof value === 'object' && ITEM.test(name) ? [value] : value;
}

function contentOf({ text, children }: Element): unknown {
  const trimmed = text.trim();
  if (Object.keys(children).length === 0) return trimmed;
  return trimmed === '' ? children : { ...children, value: trimmed };
}

/**
 * Parses XML leniently, and returns the root element's content as JSON-like data: attributes and children become keys,
 * and a repeated child becomes an array. Returns undefined if the root is never closed.
 */
export function parseXml(text: string): JsonObject | undefined {
  const open: Element[] = [];
  for (const [, literal, slash, name, attributes = '', plain] of text.matchAll(TOKEN)) {
    if (name === undefined) {
      const parent = open.at(-1);
      if (parent) parent.text += literal ?? decodeEntities(plain ?? '');
      continue;
    }
    if (!slash) {
      const element: Element = { name, text: '', children: Object.create(null) };
      for (const [, key = '', double, single] of attributes.matchAll(ATTRIBUTE))
        if (!key.startsWith('xmlns')) addChild(element, key, decodeEntities(double ?? single ?? ''));
      open.push(element);
    }
    const closed = slash || attributes.endsWith('/') ? open.pop() : undefined;
    if (!closed) continue;
    const parent = open.at(-1);
    if (!parent) return closed.children;
    addChild(parent, closed.name, contentOf(closed));
  }
  return undefined;
}
