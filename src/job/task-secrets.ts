import {
  basicSecretsIn,
  furtherSecretsIn,
  furtherSecretsInHeader,
  isSecretName,
  secretsIn,
  secretsInHeader,
} from '../support/credentials.js';
import type { Job, RequestHeaders, Task } from './job.js';
import { commandLine } from './job.js';
import { Upload } from './upload.js';

/** Only this much of a body is searched. A longer body is data, and searching it for every error would be slow. */
const SEARCHED_BYTES = 64 << 10;

interface HeaderSecrets {
  named: string[];
  others: string[];
  further: string[];
}

/** A cache, since most jobs of a list share one headers object. */
const byHeaders = new WeakMap<RequestHeaders, HeaderSecrets>();

function secretsOfHeaders(headers: RequestHeaders): HeaderSecrets {
  let found = byHeaders.get(headers);
  if (found) return found;
  const entries = Object.entries(headers);
  const named = entries.flatMap(([name, value]) => (isSecretName(name) ? value : []));
  const all = entries.flatMap(([name, values]) => [values].flat().flatMap((value) => secretsInHeader(name, value)));
  const further = entries.flatMap(([name, values]) =>
    [values].flat().flatMap((value) => furtherSecretsInHeader(name, value)),
  );
  found = { named, others: all.filter((secret) => !named.includes(secret)), further };
  byHeaders.set(headers, found);
  return found;
}

/**
 * The credentials that the user gave a task: in its headers, URL, body or command, or through a template. Stored
 * bookmarks refer to them by their index in this list, so a new kind must be added at the end.
 */
export function secretsOf(task: Task | undefined): string[] {
  if (!task || task.kind === 'call') return [];
  if (task.kind === 'command') return secretsIn(commandLine(task.command));
  const { headers, url, body, firstUrl = '', secrets = [] } = task;
  const { named, others, further } = secretsOfHeaders(headers);
  const text = Buffer.isBuffer(body) ? body.toString('utf8', 0, SEARCHED_BYTES) : '';
  return [
    ...named,
    ...basicSecretsIn(url),
    ...basicSecretsIn(text),
    ...others,
    ...secrets,
    ...basicSecretsIn(firstUrl),
    ...further,
    ...[url, text, firstUrl].filter(Boolean).flatMap(furtherSecretsIn),
    ...(body instanceof Upload ? body.secrets : []),
  ];
}

export function secretsOfJob(job: Job | undefined): string[] {
  return [...secretsOf(job?.task), ...secretsOf(job?.fallback), ...(job?.secrets ?? [])];
}

/** The values in a `Cookie` header, which a server may quote one by one. */
export function cookieValuesIn(header: string | string[] | undefined): string[] {
  return [header ?? []]
    .flat()
    .flatMap((line) => line.split(';'))
    .map((pair) => pair.slice(pair.indexOf('=') + 1).trim());
}

/** The values of the cookies that a request got from its redirects. */
export function hopSecretsOf(task: Task | undefined): string[] {
  return task?.kind === 'http' && task.cookies ? cookieValuesIn(task.cookies.getCookieStringSync(task.url)) : [];
}
