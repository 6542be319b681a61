// Some APIs answer a batch with 200, and give each item a status or an error of its own.
import { isJsonObject, type JsonObject } from '../input/fields.js';
import { valueAt } from '../picking/path.js';
import { readWait } from '../servers/signals/header-values.js';

/** `condition` is the `--expect` that would fail such an item. */
export type ItemTrouble = { kind: 'refused'; waitMs: number } | { kind: 'doubtful'; condition: string };

/** Elasticsearch puts each item under the name of its action. */
function unwrap(item: JsonObject): [prefix: string, inner: JsonObject] {
  const [[key, inner] = [], second] = Object.entries(item);
  return !second && isJsonObject(inner) && typeof inner.status === 'number' ? [`${key}.`, inner] : ['', item];
}

/**
 * An item is refused only if it has both the code 429 and an error. With less, it may be a report on something else,
 * such as a link that was checked.
 */
export function troubleIn(item: unknown): ItemTrouble | undefined {
  if (!isJsonObject(item)) return undefined;
  const [prefix, inner] = unwrap(item);
  const errorPath = inner.error ? 'error' : isJsonObject(inner.body) && inner.body.error ? 'body.error' : undefined;
  if (errorPath && (inner.status === 429 || Object(inner.error).code === 429)) {
    const asked = valueAt(inner, 'headers.retry-after');
    return { kind: 'refused', waitMs: readWait(asked === undefined ? undefined : String(asked), Date.now) ?? 0 };
  }
  if (errorPath) return { kind: 'doubtful', condition: `!${prefix}${errorPath}` };
  return typeof inner.status === 'string' && /^(fail|failed|error)$/i.test(inner.status)
    ? { kind: 'doubtful', condition: `status!=${inner.status}` }
    : undefined;
}
