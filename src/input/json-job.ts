import { splitHeader } from '../job/http-task.js';
import type { CommandTask } from '../job/job.js';
import { BadJobError } from '../support/errors.js';
import { isJsonObject, type JsonObject, jsonText } from './fields.js';

export type Pair = readonly [name: string, value: string];

/** PowerShell writes `Url` and `Method`. Where both spellings are there, the documented one counts. */
export function withLowerCaseKeys(job: JsonObject): JsonObject {
  if (Object.keys(job).every((key) => key === key.toLowerCase())) return job;
  return { ...Object.fromEntries(Object.entries(job).map(([key, value]) => [key.toLowerCase(), value])), ...job };
}

export function textIn(job: JsonObject, key: string): string | undefined {
  const value = job[key] ?? undefined;
  if (value === undefined || typeof value === 'string') return value;
  throw new BadJobError(`its "${key}" must be text${key === 'body' ? '. Use "json" for a JSON body' : ', in quotes'}.`);
}

export function headersIn({ headers }: JsonObject): Pair[] | undefined {
  if (headers === undefined || headers === null) return undefined;
  if (Array.isArray(headers) && headers.every((header) => typeof header === 'string')) return headers.map(splitHeader);
  if (!isJsonObject(headers)) throw new BadJobError('its "headers" must be an object, like {"Accept": "text/plain"}.');
  return Object.entries(headers).flatMap(([name, values]) =>
    [values ?? ''].flat().map((value): Pair => [name, typeof value === 'string' ? value : jsonText(value)]),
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
