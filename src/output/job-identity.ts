// What the journal knows a job by. All of this is part of the journal's format.
import { isJsonObject, JsonFields, jsonText } from '../input/fields.js';
import type { InputRecord } from '../input/records.js';
import { RowFields } from '../input/table.js';
import type { Job, RequestHeaders } from '../job/job.js';
import { digest } from '../support/digest.js';
import { DIGEST_DIGITS } from './digest-table.js';

/** An entry of the journal for any text, such as the path of a file whose name has a job's number in it. */
export function entryOf(text: string): string {
  return digest(text).slice(0, DIGEST_DIGITS);
}

const byName = ([a]: readonly [string, unknown], [b]: readonly [string, unknown]): number => (a < b ? -1 : 1);

/**
 * What a job does, as a digest: the journal holds no URL, body or credential. Headers that all jobs share are left out,
 * so that a new token doesn't undo the work.
 */
export function identityOf({ task, fields, outputPath }: Job, shared: RequestHeaders): string {
  let content: unknown[] = task.kind === 'command' ? [task.command] : [];
  if (task.kind === 'http') {
    const own = Object.entries(task.headers).filter(
      ([name, value]) => shared[name] !== value && name !== 'content-type',
    );
    content = [
      task.method,
      task.url,
      own.sort(byName),
      Buffer.isBuffer(task.body) ? task.body.toString('latin1') : null,
    ];
  }
  return entryOf(
    JSON.stringify([...content, outputPath ?? null, fields.names().includes('id') ? fields.get('id') : null]),
  );
}

/** A row's values, whatever its quoting, the order of its columns, and the columns that it leaves empty. */
export function rowTextOf({ value, fields, table }: InputRecord): string {
  let entries: Array<[string, unknown]> | undefined;
  if (fields instanceof RowFields) entries = table?.columns.map((name, index) => [name, fields.cells[index]]);
  else if (fields instanceof JsonFields && isJsonObject(fields.value)) entries = Object.entries(fields.value);
  return entries ? jsonText(entries.filter(([, each]) => (each ?? '') !== '').sort(byName)) : value;
}
