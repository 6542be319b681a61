import { givenHeaders } from '../config/given-secrets.js';
import type { Settings } from '../config/settings.js';
import type { Task } from '../job/job.js';
import { secretsOf } from '../job/task-secrets.js';
import { isPlainHeader, secretsIn } from '../support/credentials.js';
import { redact } from '../support/secrets.js';
import { printable, shorten } from '../support/text.js';

const SEARCHED_LENGTH = 16_384;
const LONGEST_TEXT = 300;

/** Makes one short line of a text, without the credentials of the run, or of the job that it is about. */
export type Censor = (text: string, job?: Task | string) => string;

function valuesOf(headers: ReadonlyArray<readonly [string, string | string[]]>): string[] {
  return headers.flatMap(([name, value]) => (isPlainHeader(name) ? [] : value));
}

/** A report is passed around, so beside credentials it hides the value of any header that was given. */
export function censorFor(settings: Settings): Censor {
  const given = valuesOf(givenHeaders(settings));
  return (text: string, job?: Task | string): string => {
    const own = typeof job === 'string' ? secretsIn(job.slice(0, SEARCHED_LENGTH)) : secretsOf(job);
    if (typeof job === 'object' && job.kind === 'http') own.push(...valuesOf(Object.entries(job.headers)));
    return shorten(printable(redact(text.slice(0, SEARCHED_LENGTH), [...given, ...own])), LONGEST_TEXT);
  };
}
