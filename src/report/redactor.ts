import { givenHeaders } from '../config/given-secrets.js';
import type { Settings } from '../config/settings.js';
import type { Task } from '../job/job.js';
import { secretsOf } from '../job/task-secrets.js';
import { isPlainHeader, secretsIn } from '../support/credentials.js';
import { redact } from '../support/secrets.js';
import { printable, shorten } from '../support/text.js';

const SEARCHED_LENGTH = 16_384;
const MAX_TEXT_LENGTH = 300;

/** Turns a text into one short line, with the run's credentials hidden, and those of the `job` that it is about. */
export type Redactor = (text: string, job?: Task | string) => string;

function valuesOf(headers: ReadonlyArray<readonly [string, string | string[]]>): string[] {
  return headers.flatMap(([name, value]) => (isPlainHeader(name) ? [] : value));
}

/**
 * Reports get shared, so besides credentials this hides every header value that the user gave, except in headers known
 * to be harmless.
 */
export function redactorFor(settings: Settings): Redactor {
  const given = valuesOf(givenHeaders(settings));
  return (text: string, job?: Task | string): string => {
    const own = typeof job === 'string' ? secretsIn(job.slice(0, SEARCHED_LENGTH)) : secretsOf(job);
    if (typeof job === 'object' && job.kind === 'http') own.push(...valuesOf(Object.entries(job.headers)));
    return shorten(printable(redact(text.slice(0, SEARCHED_LENGTH), [...given, ...own])), MAX_TEXT_LENGTH);
  };
}
