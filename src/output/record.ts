import { isUtf8 } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';
import { isJsonObject, JsonFields, jsonText } from '../input/fields.js';
import type { Entry } from '../input/job-list.js';
import { shownText } from '../input/records.js';
import { RowFields } from '../input/table.js';
import type { HttpTask } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Spool } from '../job/spool.js';
import { hopSecretsOf, secretsOfJob } from '../job/task-secrets.js';
import { isCredentialName, isSecretAfter, secretsIn } from '../support/credentials.js';
import {
  HIDDEN,
  hideInBytes,
  hideInChunks,
  hideInHeaders,
  hideValues,
  redact,
  redactField,
  type Secrets,
} from '../support/secrets.js';
import type { OutputChunk } from './channel.js';

async function isText(chunks: AsyncIterable<Buffer>): Promise<boolean> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  for await (const chunk of chunks) {
    try {
      if (decoder.decode(chunk, { stream: true }).includes('\0')) return false;
    } catch {
      return false;
    }
  }
  try {
    return decoder.decode() === '';
  } catch {
    return false;
  }
}

/** Streams a large output as a JSON field, so that it is never all in memory. */
async function* largeField(name: string, read: () => AsyncIterable<Buffer>): AsyncGenerator<string> {
  const asText = await isText(read());
  const decoder = new StringDecoder(asText ? 'utf8' : 'base64');
  yield `,"${name}${asText ? '' : 'Base64'}":"`;
  for await (const chunk of read()) yield JSON.stringify(decoder.write(chunk)).slice(1, -1);
  yield `${decoder.end()}"`;
}

/** An output as a JSON field, with `secrets` hidden if any are given. Binary output goes in `<name>Base64`. */
function outputField(name: string, output: Spool | undefined, secrets: Secrets | undefined): OutputChunk {
  if (!output) return `,"${name}":""`;
  if (!output.bytes) return largeField(name, () => (secrets ? hideInChunks(output.read(), secrets) : output.read()));
  const bytes = secrets ? hideInBytes(output.bytes, secrets) : output.bytes;
  return isUtf8(bytes) && !bytes.includes(0)
    ? `,"${name}":${JSON.stringify(bytes.toString())}`
    : `,"${name}Base64":"${bytes.toString('base64')}"`;
}

/** The job's `id` field. An id from JSON keeps its type and all its digits. */
function idField({ record: { fields } }: Entry): string {
  const name = fields.names().find((each) => each.toLowerCase() === 'id');
  const id = name && (fields instanceof JsonFields ? fields.find(name) : fields.get(name));
  return id === undefined || id === null ? '' : `,"id":${jsonText(id)}`;
}

/** Returns the mask if `word` is a secret because of the argument before it, as in `--token abc`. */
function maskIfSecretArgument(before: unknown, word: unknown): string | undefined {
  return typeof before === 'string' && typeof word === 'string' && isSecretAfter(before, word) ? HIDDEN : undefined;
}

/**
 * Whether a field holds a credential. For a string, the name decides. Any other value is a credential if the record's
 * `input` text would hide part of it.
 */
function isSecretValue(name: string, value: unknown): boolean {
  if (!isCredentialName(name)) return false;
  return typeof value === 'string' || (!isJsonObject(value) && secretsIn(jsonText({ [name]: value })).length > 0);
}

function redactValue(value: unknown, hide: (text: string) => string): unknown {
  if (typeof value === 'string') return hide(value);
  if (Array.isArray(value))
    return value.map((each, at) => maskIfSecretArgument(value[at - 1], each) ?? redactValue(each, hide));
  if (!isJsonObject(value)) return hide(jsonText(value)) === HIDDEN ? HIDDEN : value;
  return Object.fromEntries(
    Object.entries(value).map(([name, each]) => [name, isSecretValue(name, each) ? HIDDEN : redactValue(each, hide)]),
  );
}

/** The job's input row or object as `fields`, with credentials hidden as they are in `input`. */
function fieldsField({ record }: Entry, known: Secrets): string {
  const { fields, table, secretNames = [] } = record;
  const secrets = secretNames.map((name) => fields.get(name));
  const hide = (text: string): string =>
    secrets.includes(text) && text !== '' ? HIDDEN : redactField(text, [...secrets, ...known]);
  if (fields instanceof JsonFields)
    return isJsonObject(fields.value) ? `,"fields":${jsonText(redactValue(fields.value, hide))}` : '';
  if (!table || !(fields instanceof RowFields)) return '';
  const cells = table.columns.map((name, index) => [
    name,
    table.secretColumns.includes(String(index + 1)) ? HIDDEN : hide(fields.cells[index] ?? ''),
  ]);
  return `,"fields":${JSON.stringify(Object.fromEntries(cells))}`;
}

/** The URL to show. The user's credentials are hidden, but a link that the server signed is a result, and is kept. */
function shownUrl(task: HttpTask, { job }: Entry, secrets: Secrets): string {
  const isUsers = task.url === (job?.task as HttpTask | undefined)?.url || task === job?.fallback;
  return (isUsers && task.url.includes('=') ? redact : hideValues)(task.url, secrets);
}

/** The fields of a job's record, except its input's fields and its output. Credentials are hidden. */
export function recordFieldsOf(entry: Entry, result: Result, savedTo: string | undefined): Record<string, unknown> {
  const { outcome, attempts, error, attempt, page, batch, polls, cached } = result;
  const task = result.task ?? entry.job?.task;
  const given = secretsOfJob(entry.job);
  const secrets = [...given, ...hopSecretsOf(task)];
  return {
    seq: entry.seq,
    input: redact(shownText(entry.record), given),
    page,
    batch,
    outcome,
    cached,
    attempts,
    polls,
    startedAt: new Date(result.startedAt).toISOString(),
    durationMs: Math.round(result.durationMs),
    waitedMs: Math.round(result.waitedMs),
    error: error && hideValues(error, secrets),
    output: savedTo,
    ...(attempt?.exit
      ? { exitCode: attempt.exit.code, signal: attempt.exit.signal }
      : {
          url: task?.kind === 'http' ? shownUrl(task, entry, given) : undefined,
          status: attempt?.reply?.status,
          headers: attempt?.reply && hideInHeaders(attempt.reply.headers, secrets),
        }),
  };
}

/** Formats a result as one line of `--json`. If the output was saved to the file `savedTo`, the line leaves it out. */
export function recordOf(entry: Entry, result: Result, savedTo: string | undefined): OutputChunk[] {
  const { outcome, attempt, picked } = result;
  const task = result.task ?? entry.job?.task;
  const given = secretsOfJob(entry.job);
  // A successful job's output is left unchanged. Any other output is an error message, which may quote credentials.
  const outputSecrets = outcome === 'ok' || outcome === 'fallback' ? undefined : [...given, ...hopSecretsOf(task)];
  const head = recordFieldsOf(entry, result, savedTo);
  const parts: OutputChunk[] = [JSON.stringify(head).slice(0, -1) + idField(entry) + fieldsField(entry, given)];
  if (picked?.value?.size) parts.push(',"value":', picked.value.bytes ?? picked.value.read());
  if (savedTo === undefined && (attempt?.exit || attempt?.reply))
    parts.push(outputField(attempt.exit ? 'stdout' : 'body', attempt.stdout, outputSecrets));
  if (attempt?.exit) parts.push(outputField('stderr', attempt.stderr, outputSecrets));
  return [...parts, '}\n'];
}
