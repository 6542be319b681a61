import type { Settings } from '../config/settings.js';
import type { Task } from '../job/job.js';
import { secretsOf } from '../job/task-secrets.js';
import { isSecretName, redact, secretsIn } from '../support/secrets.js';
import { printable, shorten } from '../support/text.js';

const SEARCHED_LENGTH = 16_384;
const LONGEST_TEXT = 300;
const PLAIN_HEADER = /^(accept|content-|user-agent$|host$|origin$|referer$)/i;
/** A shorter value of a variable is a setting, such as a kind of session. */
const SHORTEST_VARIABLE = 10;

/** Makes one short line of a text, without the credentials of the run, or of the job that it is about. */
export type Censor = (text: string, job?: Task | string) => string;

function valuesOf(headers: ReadonlyArray<readonly [string, string | string[]]>): string[] {
  return headers.flatMap(([name, value]) => (PLAIN_HEADER.test(name) ? [] : value)).map((value) => value.trim());
}

/** A report is passed around, so it hides more than stderr does: any given header's value, and secret variables. */
export function censorFor(
  { header = [], rules, authCommand, store, data = [] }: Settings,
  environment: NodeJS.ProcessEnv,
): Censor {
  const headers = [...header, ...rules.flatMap(({ headers = {} }) => Object.entries(headers))];
  const written = [authCommand, store, ...data, ...rules.map((rule) => rule.authCommand?.command)];
  const known = [
    ...valuesOf(headers),
    ...written.flatMap((text = '') => secretsIn(text.slice(0, SEARCHED_LENGTH))),
    ...Object.entries(environment).flatMap(([name, value = '']) =>
      (isSecretName(name) || /_(KEY|PASS)$/.test(name)) && value.length >= SHORTEST_VARIABLE ? value : [],
    ),
  ];
  return (text: string, job?: Task | string): string => {
    const own = typeof job === 'string' ? secretsIn(job.slice(0, SEARCHED_LENGTH)) : secretsOf(job);
    if (typeof job === 'object' && job.kind === 'http') own.push(...valuesOf(Object.entries(job.headers)));
    return shorten(printable(redact(text.slice(0, SEARCHED_LENGTH), [...known, ...own])), LONGEST_TEXT);
  };
}
