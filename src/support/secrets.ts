const SECRET_NAME =
  /auth|cookie|token|secret|passw|credential|session|signature|(api|access|subscription|rapidapi|functions).?key|^x-.*key$/i;
const NOT_SECRET_NAME = /idempotency|author(?!i[sz])|tokens$/i;
const HIDDEN = '***';
/** Hiding a shorter value wherever it occurs would shred ordinary text. */
const SHORTEST_SECRET = 6;

/** Whether a header, field or query parameter of this name is likely to hold a credential. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name) && !NOT_SECRET_NAME.test(name);
}

function hideNamed(whole: string, name: string, separator: string): string {
  return isSecretName(name) ? `${name}${separator}${HIDDEN}` : whole;
}

/** For messages: hides query parameters that may be credentials, too. */
export function redact(text: string): string {
  const safe = redactCredentials(text);
  return safe.includes('=') ? safe.replace(/(?<=[?&])([\w-]{1,64})(=)[^\s&#"']+/g, hideNamed) : safe;
}

/** Hides `user:password@` in URLs, and credentials written as headers or fields. */
export function redactCredentials(text: string): string {
  let safe = text;
  if (safe.includes('@')) {
    safe = safe
      .replace(/(:\/\/)[^\s/"']+@/g, `$1${HIDDEN}@`)
      .replace(/^((?:[A-Z]+ )?)[^\s/:@"']+:[^\s/"']+@/, `$1${HIDDEN}@`);
  }
  if (safe.includes('"') || safe.includes("'")) {
    safe = safe
      .replace(/(?<=")([\w-]{1,64})("\s*:\s*")(?:[^"\\]|\\.){1,8192}/g, hideNamed)
      .replace(/(?<=["'])([\w-]{1,64})(: ?)[^"']+/g, hideNamed);
  }
  return safe;
}

export function hideValues(text: string, secrets: ReadonlyArray<string | undefined>): string {
  let safe = text;
  for (const secret of secrets) if (secret && secret.length >= SHORTEST_SECRET) safe = safe.replaceAll(secret, HIDDEN);
  return safe;
}

/** Hides the credentials of a request in its response: servers like to quote a bad token back. */
export function redactEchoes(text: string, headers: Readonly<Record<string, string | string[]>>): string {
  const values = Object.entries(headers).flatMap(([name, value]) => (isSecretName(name) ? value : []));
  return hideValues(
    text,
    values.flatMap((value) => [value, value.replace(/^\S+ +/, '')]),
  );
}

/** The API keys in a URL's query. A signature or a page's token differs from job to job, and says nothing of who asks. */
export function queryKeysIn(url: string): string[] {
  return url.includes('=')
    ? (url.match(/(?<=[?&](?:(?:api|access|auth|private)?[_-]?(?:key|token)|appid)=)[^&#]+/gi) ?? [])
    : [];
}
