// Reads the parts of a job that is written as a JSON object: its body, headers and command.
import { splitHeader } from '../job/http-task.js';
import type { CommandTask } from '../job/job.js';
import { BadJobError } from '../support/errors.js';
import { isJsonObject, JsonFields, type JsonObject, jsonText } from './fields.js';
import { type Body, JSON_TYPE, plainBody } from './templates/body.js';

export type HeaderPair = readonly [name: string, value: string];

/** Accepts keys like PowerShell's `Url` and `Method`. If both spellings are present, the lower-case one wins. */
export function withLowerCaseKeys(job: JsonObject): JsonObject {
  if (Object.keys(job).every((key) => key === key.toLowerCase())) return job;
  return { ...Object.fromEntries(Object.entries(job).map(([key, value]) => [key.toLowerCase(), value])), ...job };
}

export function textIn(job: JsonObject, key: string): string | undefined {
  const value = job[key] ?? undefined;
  if (value === undefined || typeof value === 'string') return value;
  throw new BadJobError(
    `its "${key}" must be text${key === 'body' ? ', an object or an array. Use "json" for any other JSON' : ', in quotes'}.`,
  );
}

export function hasJsonBody({ body }: JsonObject): boolean {
  return isJsonObject(body) || Array.isArray(body);
}

export function bodyIn(job: JsonObject): Body | undefined {
  if (job.json !== undefined && job.body !== undefined && job.body !== null)
    throw new BadJobError('it has both a "body" and a "json". Keep one.');
  const json = hasJsonBody(job) ? job.body : job.json;
  if (json !== undefined) return { bytes: Buffer.from(jsonText(json)), type: JSON_TYPE };
  const text = textIn(job, 'body');
  return text === undefined ? undefined : plainBody(text);
}

/** The fields of a line of an OpenAI batch file, whose `custom_id` is its `id`. */
export class BatchFields extends JsonFields {
  override find(name: string): unknown {
    return super.find(name.toLowerCase() === 'id' ? 'custom_id' : name);
  }

  override names(): string[] {
    return [...super.names(), 'id'];
  }
}

export function headersIn({ headers }: JsonObject): HeaderPair[] | undefined {
  if (headers === undefined || headers === null) return undefined;
  if (Array.isArray(headers) && headers.every((header) => typeof header === 'string')) return headers.map(splitHeader);
  if (!isJsonObject(headers)) throw new BadJobError('its "headers" must be an object, like {"Accept": "text/plain"}.');
  return Object.entries(headers).flatMap(([name, values]) =>
    [values ?? ''].flat().map((value): HeaderPair => [name, typeof value === 'string' ? value : jsonText(value)]),
  );
}

export function commandIn({ command }: JsonObject): CommandTask {
  if (typeof command === 'string' && command.trim()) return { kind: 'command', command };
  if (
    Array.isArray(command) &&
    command[0] &&
    !command.some((word) => word === null || Array.isArray(word) || isJsonObject(word))
  ) {
    return { kind: 'command', command: command.map(String) };
  }
  throw new BadJobError('its "command" must be a shell command, or a list of arguments like ["make", "x"].');
}
