import { HEADER } from '../support/header-prefix.js';
import type { JsonOutput } from './json-output.js';
import { describeMiss, eachAt, type Miss, missAt, valueAt } from './path.js';

export const JOB = 'job:';
const TOP = /^\$(?=$|[.[])/;

/** A value to look a PATH up in, and the PATH within that value. */
interface Location {
  root: unknown;
  path: string;
}

/** Whether a PATH is about the body, and not about a header or the job's record. */
export function readsBody(path: string): boolean {
  return !path.startsWith(HEADER) && !path.startsWith(JOB);
}

/** A PATH without the `$` that makes it start at the top of the response. */
export function fromTop(path: string): string {
  return path.replace(TOP, '');
}

/** Resolves the prefixes `job:` and `$`. A key that really has such a name wins. */
function locate(output: JsonOutput, path: string, item: unknown): Location {
  const isJob = path.startsWith(JOB);
  if ((!isJob && !TOP.test(path)) || valueAt(item, path, true) !== undefined) return { root: item, path };
  return isJob ? { root: output.jobFields(), path: path.slice(JOB.length) } : { root: output.top, path: fromTop(path) };
}

/** The value that a PATH names in a job's answer. A plain PATH starts at `item`. */
export function valueIn(output: JsonOutput, path: string, item: unknown): unknown {
  if (path.startsWith(HEADER)) return output.header(path.slice(HEADER.length).toLowerCase());
  const location = locate(output, path, item);
  return valueAt(location.root, location.path);
}

/** Like `valueIn`, for a PATH with a `*`: see `eachAt`. */
export function eachIn(output: JsonOutput, path: string, item: unknown): unknown[] | undefined {
  if (path.startsWith(HEADER) || !/\*|\[\]./.test(path)) return undefined;
  const location = locate(output, path, item);
  return eachAt(location.root, location.path);
}

/** Like `missAt`, for a PATH in a job's answer. */
export function missIn(output: JsonOutput, path: string, item: unknown): Miss | undefined {
  if (path.startsWith(HEADER)) return missAt(output.attempt.reply?.headers, path.slice(HEADER.length).toLowerCase());
  const location = locate(output, path, item);
  return missAt(location.root, location.path);
}

/** For an error message: describes what the answer has instead of a PATH that starts at `item`. */
export function describeMissIn(output: JsonOutput, path: string, item: unknown = output.value): string {
  if (!path.startsWith(HEADER)) {
    const location = locate(output, path, item);
    return describeMiss(location.root, location.path);
  }
  const { reply } = output.attempt;
  return reply ? `its headers are: ${Object.keys(reply.headers).join(', ')}` : 'a command has no headers';
}
