// Turns a job's state into a line that may be stored: the credentials in it are replaced by references to them.
import { runSecrets } from '../support/run-secrets.js';
import { hideValues } from '../support/secrets.js';
import { unescaped } from './http-task.js';
import type { Job } from './job.js';
import { secretsOf, secretsOfJob } from './task-secrets.js';

type Change = (text: string) => string;

/**
 * The forms in which a server may quote the job's credentials. Stored lines refer to them by index, so add new forms at
 * the end.
 */
function spellingsOf(job: Job): string[] {
  return [...secretsOf(job.task).map((secret) => secret.replace(/^\w+ +/, '')), ...(job.secrets ?? [])].flatMap(
    (secret) => [secret, encodeURIComponent(secret)],
  );
}

/**
 * Serialises as one line of ASCII what `stateOf` returns, which must `hide` each text that the server gave. Returns
 * undefined if the server quoted a credential in a form that could not be restored.
 */
export function writeLine(job: Job, stateOf: (hide: Change) => unknown): string | undefined {
  const spellings = spellingsOf(job);
  const hide = (text: string): string =>
    spellings.reduce(
      (safe, secret, index) => (secret.length < 4 ? safe : safe.replaceAll(secret, `\0${index}\0`)),
      text,
    );
  const line = runSecrets.seal(JSON.stringify(stateOf(hide)));
  const exposed = `${line} ${unescaped(line)}`;
  if (hideValues(exposed, secretsOfJob(job)) !== exposed) return undefined;
  return line.replace(/[^ -~]/g, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Parses a line, and has `restore` put the credentials back with `show`. Returns undefined if the line is damaged. */
export function readLine<T>(line: string, job: Job, restore: (state: T, show: Change) => T | undefined): T | undefined {
  const spellings = spellingsOf(job);
  const show = (hidden: string): string =>
    hidden
      .split('\0')
      .map((part, index) => (index % 2 ? spellings[Number(part)] : part))
      .join('');
  try {
    return restore(JSON.parse(runSecrets.unseal(line)), show);
  } catch {
    return undefined;
  }
}
