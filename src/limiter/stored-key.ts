import { isSecretName } from '../support/credentials.js';
import { digest } from '../support/digest.js';
import { HEADER } from '../support/header-prefix.js';
import { redact, type Secrets } from '../support/secrets.js';

/**
 * The value of a limit's `per=`, in the form that is stored and shown: plain, or as a digest if it may hold a
 * credential.
 */
export interface StoredKey {
  key: string;
  /**
   * The key's other form, plain or digest. Another process may have stored the budget under that form: an earlier
   * release, or a command that does not use the value as a credential.
   */
  otherKey?: string;
}

const MAX_PLAIN_KEY = 100;
const NEVER_SECRET = ['host', 'origin', 'ip', 'method', 'model'];

export function isDigestKey(key: string): boolean {
  return /^#[\da-f]{16}$/.test(key);
}

function digestKey(value: string): string {
  return `#${digest(value).slice(0, 16)}`;
}

/** Whether every release stores this key as a digest. This is part of the stores' format, and must not change. */
function isAlwaysDigest(per: string, value: string): boolean {
  if (value.startsWith(HEADER) || (!per.startsWith(HEADER) && isSecretName(per))) return true;
  if (value.length > MAX_PLAIN_KEY) return true;
  if (/:\/\/(?!\*\*\*@)[^\s/"']+@|^(?:[A-Z]+ )?[^\s/:@"']+:[^\s/"']+@/.test(value)) return true;
  const named = /(?<=")([\w-]{1,64})"\s*:\s*"[^"]|(?<=["'])([\w-]{1,64}):[^"']|(?<=[?&])([\w-]{1,64})=[^\s&#"']/g;
  return [...value.matchAll(named)].some(([, field, header, parameter]) =>
    isSecretName(field ?? header ?? parameter ?? ''),
  );
}

/**
 * The stored form of a key: its digest if it contains a credential. `secrets` returns the credentials of the key's job.
 */
export function storedKeyOf(per: string, value: string, secrets: () => Secrets, isShared: boolean): StoredKey {
  if (isAlwaysDigest(per, value)) return { key: digestKey(value) };
  if (NEVER_SECRET.includes(per)) return { key: value };
  const known = secrets();
  if (known.includes(value) || redact(value, known) !== value)
    return { key: digestKey(value), otherKey: isShared ? value : undefined };
  return { key: value, otherKey: isShared ? digestKey(value) : undefined };
}
