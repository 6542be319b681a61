import type { RequestHeaders, Task } from '../job/job.js';
import { digest } from '../support/digest.js';
import { isSecretName, queryKeysIn } from '../support/secrets.js';

/** A cache: most jobs of a list share one object of headers. */
const byHeaders = new WeakMap<RequestHeaders, string>();

function digestOfSecrets(headers: RequestHeaders | undefined): string {
  if (!headers) return '';
  let found = byHeaders.get(headers);
  if (found === undefined) {
    const secrets = Object.entries(headers).filter(([name, value]) => value !== '' && isSecretName(name));
    found = secrets.length > 0 ? digest(JSON.stringify(secrets)).slice(0, 16) : '';
    byHeaders.set(headers, found);
  }
  return found;
}

/**
 * Identifies the credential that a request carries, by a digest of its secret headers and query parameters, so that
 * limits can be learnt for each account. The digest is safe to store. It is empty if the request has no credential.
 */
export function credentialOf(task: Task, ruleHeaders: RequestHeaders | undefined): string {
  if (task.kind !== 'http') return '';
  const keys = queryKeysIn(task.url);
  return (
    digestOfSecrets(task.headers) +
    digestOfSecrets(ruleHeaders) +
    (keys.length > 0 ? digest(keys.join('&')).slice(0, 16) : '')
  );
}
