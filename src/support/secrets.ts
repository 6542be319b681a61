const SECRET_NAME =
  /auth|cookie|token|secret|passw|credential|session|signature|(api|access|subscription|rapidapi|functions).?key|^x-.*key$/i;
const NOT_SECRET_NAME = /idempotency|author(?!i[sz])|tokens$/i;
/** Everyday words elsewhere, and credentials in a query or a form. */
const SECRET_PARAMETER = /^(key|private.?key|sig|pass|pwd|appid|jwt)$/i;
export const HIDDEN = '***';
/** Hiding a shorter value wherever it occurs would shred ordinary text. */
const SHORTEST_SECRET = 6;
/** Each is searched for on its own. */
const MOST_SECRETS = 32;

/** Whether a header or field of this name is likely to hold a credential. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name) && !NOT_SECRET_NAME.test(name);
}

function isSecretParameter(name: string): boolean {
  return isSecretName(name) || SECRET_PARAMETER.test(name);
}

/** One way in which a credential is written in a URL, a body or a command. */
interface Form {
  /** Spares most texts the search. */
  sign: string;
  /** What stands before the value. Its group, if it has one, is a name that `isSecret` decides on. */
  lead: RegExp;
  value: RegExp;
  isSecret?(name: string): boolean;
}

/** One word of a shell command, which may be inside a JSON string. */
const WORD = /(?<=')[^']{1,8192}|(?<=")[^"\\]{1,8192}|[^\s"'&;\\]+/y;
const FORMS: readonly Form[] = [
  // user:password@host
  { sign: '@', lead: /:\/\//g, value: /[^\s/"']+(?=@)/y },
  { sign: '@', lead: /^(?:[A-Z]+ )?(?=[^\s/:@"']+:)/g, value: /[^\s/"']+(?=@)/y },
  // "name": "value"
  { sign: '"', lead: /"([\w-]{1,64})"\s*:\s*\[?"/g, value: /(?:[^"\\]|\\.){1,8192}/y, isSecret: isSecretName },
  { sign: '"', lead: /"([\w-]{1,64})\\?"\s*:\s*(?=\d)/g, value: /\d{6,256}/y, isSecret: isSecretNumber },
  { sign: '"', lead: /"([\w-]{1,64})\\?"\s*:\s*\\?"/g, value: /(?:[^"\\]|\\[^"]){1,8192}/y, isSecret: isSecretName },
  // 'Name: value' and -H Name:value
  { sign: ':', lead: /["']([\w-]{1,64}): ?/g, value: /[^"'\\]{1,8192}/y, isSecret: isSecretName },
  { sign: ':', lead: /(?:-H ?|--header[= ])([\w-]{1,64}):/g, value: WORD, isSecret: isSecretName },
  // ?name=value, and the fields of a form
  { sign: '=', lead: /(?:^|[?&"']|-d ?)([\w.-]{1,64})=/g, value: /[^\s&#"'\\]+/y, isSecret: isSecretParameter },
  // NAME=value and --name=value
  { sign: '=', lead: /(?:^|[\s;("'])([\w-]{1,64})=(?:\\?["'])?/g, value: WORD, isSecret: isSecretVariable },
  // --name value, also in a JSON list
  {
    sign: '--',
    lead: /(?<![^\s"])--([\w-]{1,64})(?: +(?:\\?["'])?|", ?")(?![- ])/g,
    value: WORD,
    isSecret: isSecretOption,
  },
  // -b name=value
  { sign: '-b', lead: /(?<![^\s"])-b(?: +(?:\\?["'])?|", ?")(?=[\w.-]{1,64}=)/g, value: WORD },
  // -u user:password
  {
    sign: '-',
    lead: /(?<![^\s"])(?:-[a-zA-Z]{0,4}[uU] ?|--(?:proxy-)?user[= ]|(?:-u|--user)", ?")(?:\\?["'])?(?=[^\s:"']{0,256}:(?!\/\/|\d{1,5}\b))/g,
    value: WORD,
  },
];
/** `$TOKEN` and `Bearer ${TOKEN}` say where a credential comes from, and are none. */
const VARIABLE = /^(\w+[ :])?\$[{(A-Z]/;

function isSecretVariable(name: string): boolean {
  return isSecretName(name) || /[A-Z]_(KEY|PASS|PWD)$/.test(name);
}

/** Most numbers with a name like `token` or `session` are counts and ids. */
function isSecretNumber(name: string): boolean {
  return /passw|secret$|api.?key$/i.test(name);
}

function isSecretOption(name: string): boolean {
  return isSecretName(name) && !/^(no|with|use)-|-(stdin|file|jar|command)$/.test(name);
}

function placesIn(text: string): Array<[start: number, value: string]> {
  const places: Array<[number, string]> = [];
  for (const { sign, lead, value, isSecret } of FORMS) {
    if (!text.includes(sign)) continue;
    let end = 0;
    for (const { 0: before, 1: name = '', index } of text.matchAll(lead)) {
      const start = index + before.length;
      if (start < end || isSecret?.(name) === false) continue;
      value.lastIndex = start;
      const found = value.exec(text)?.[0] ?? '';
      end = start + found.length;
      if (found !== '' && !VARIABLE.test(found)) places.push([start, found]);
    }
  }
  return places;
}

/** The credentials that are written in a text, to be hidden where they are quoted back. */
export function secretsIn(text: string): string[] {
  return placesIn(text)
    .slice(0, MOST_SECRETS)
    .map(([, value]) => value);
}

/** Each secret as a server may quote it: whole, without its scheme, decoded, or encoded. */
function spellingsOf(secrets: ReadonlyArray<string | undefined>): string[] {
  const spellings = secrets.flatMap((secret = '') => {
    const bare = secret.replace(/^\w+ +/, '');
    const basic = /^basic /i.test(secret) ? Buffer.from(bare, 'base64').toString() : secret;
    const decoded = new URLSearchParams(`=${bare}`).get('') ?? '';
    const encoded = new URLSearchParams({ '': bare }).toString().slice(1);
    return [secret, bare, basic, /^[^:]*:(.*)/s.exec(basic)?.[1] ?? '', decoded, encoded];
  });
  return [...new Set(spellings)].filter(({ length }) => length >= SHORTEST_SECRET).sort((a, b) => b.length - a.length);
}

export function hideValues(text: string, secrets: ReadonlyArray<string | undefined>): string {
  return secrets.length === 0
    ? text
    : spellingsOf(secrets).reduce((safe, secret) => safe.replaceAll(secret, HIDDEN), text);
}

/** Hides whatever is written as a credential, and the `known` ones wherever they stand. */
export function redact(text: string, known: ReadonlyArray<string | undefined> = []): string {
  let [safe, end] = ['', 0];
  for (const [start, { length }] of placesIn(text).sort(([a], [b]) => a - b)) {
    if (start >= end) safe += text.slice(end, start) + HIDDEN;
    end = Math.max(end, start + length);
  }
  return hideValues(safe + text.slice(end), known);
}

/** As `redact`, for a text that stood in quotes, which are what marks `"Name: value"`. */
export function redactField(text: string, known: ReadonlyArray<string | undefined>): string {
  return redact(`"${redact(text, known)}"`).slice(1, -1);
}

/** Whether a word of a command is a credential because of the word before it, as after `--token`. */
export function isSecretAfter(option: string, word: string): boolean {
  if (!option.startsWith('-')) return false;
  const before = `[${JSON.stringify(option)},`;
  return placesIn(before + JSON.stringify(word)).some(([start]) => start === before.length + 1);
}

/** The API keys in a URL's query. A signature or a page's token differs from job to job, and says nothing of who asks. */
export function queryKeysIn(url: string): string[] {
  return url.includes('=')
    ? (url.match(/(?<=[?&](?:(?:api|access|auth|private)?[_-]?(?:key|token)|appid)=)[^&#]+/gi) ?? [])
    : [];
}

/**
 * Whether the value of a `per=` is to be stored as a digest. Stored budgets are found by this, so it must keep giving
 * the same answers, however much more `redact` learns to hide.
 */
export function mayBeCredential(key: string): boolean {
  if (/:\/\/(?!\*\*\*@)[^\s/"']+@|^(?:[A-Z]+ )?[^\s/:@"']+:[^\s/"']+@/.test(key)) return true;
  const named = /(?<=")([\w-]{1,64})"\s*:\s*"[^"]|(?<=["'])([\w-]{1,64}):[^"']|(?<=[?&])([\w-]{1,64})=[^\s&#"']/g;
  return [...key.matchAll(named)].some(([, field, header, parameter]) =>
    isSecretName(field ?? header ?? parameter ?? ''),
  );
}
