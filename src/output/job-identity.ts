// How the resume journal identifies a job. Everything here is part of the journal's stored format.
import { normalize } from 'node:path';
import { isJsonObject, JsonFields, jsonText } from '../input/fields.js';
import type { InputRecord } from '../input/records.js';
import { RowFields } from '../input/table.js';
import type { Job, RequestHeaders, Task } from '../job/job.js';
import { uploadOf } from '../job/upload-file.js';
import { digest } from '../support/digest.js';
import { DIGEST_DIGITS } from './digest-table.js';

/** Digests any text into a journal entry, such as the path of an output file that is named by its job's number. */
export function entryOf(text: string): string {
  return digest(text).slice(0, DIGEST_DIGITS);
}

const byName = ([a]: readonly [string, unknown], [b]: readonly [string, unknown]): number => (a < b ? -1 : 1);

/** A file counts by its path and not its bytes, so that a job is still known as done when its file has gone. */
function uploadIdentityOf(task: Task): unknown[] | null {
  const upload = uploadOf(task);
  if (!upload) return null;
  const parts = upload.parts.map(({ name, content, filename }) => [
    name,
    typeof content === 'string' ? content : null,
    filename ?? null,
  ]);
  return [upload.paths.map(normalize), parts];
}

/**
 * Identifies a job by a digest of what it does, so that the journal holds no URL, body or credential. Headers that all
 * jobs share are left out, so that a run can be resumed with a new token.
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
      Buffer.isBuffer(task.body) ? task.body.toString('latin1') : uploadIdentityOf(task),
    ];
  }
  return entryOf(
    JSON.stringify([...content, outputPath ?? null, fields.names().includes('id') ? fields.get('id') : null]),
  );
}

/** A row's values in a canonical form, which ignores quoting, column order and empty columns. */
export function rowTextOf({ value, fields, table }: InputRecord): string {
  let entries: Array<[string, unknown]> | undefined;
  if (fields instanceof RowFields) entries = table?.columns.map((name, index) => [name, fields.cells[index]]);
  else if (fields instanceof JsonFields && isJsonObject(fields.value)) entries = Object.entries(fields.value);
  return entries ? jsonText(entries.filter(([, each]) => (each ?? '') !== '').sort(byName)) : value;
}
