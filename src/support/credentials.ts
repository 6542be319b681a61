// Finds credentials in URLs, headers, bodies, commands and environment variables. `secrets.ts` hides what is found.
import { type Span, spansInEncodedValues } from './percent-encoded.js';

const SECRET_NAME =
  /auth|cookie|token|secret|passw|credential|session|signature|(api|access|subscription|rapidapi|functions).?key|^x-.*key$/i;
const NOT_SECRET_NAME = /idempotency|author(?!i[sz])|tokens$/i;
/**
 * Names of keys that are credentials. They are listed one by one, since most names that end in `key`, like `sort_key`,
 * are not.
 */
const KEY_NAME =
  /(?:^|[_.-])(?:(?:consumer|ws|app|application|client|developer|licen[cs]e|master|admin|service|private|shared|signing|encryption)[_.-]?key|pass[_-]?(?:phrase|code))$/i;
/** Names that are ordinary words elsewhere, but credentials in a query or a form. */
const SECRET_PARAMETER = /^(key|private.?key|sig|pass|pwd|appid|jwt)$/i;
/** Headers that describe a request, and say nothing about who sends it. */
const PLAIN_HEADER = /^(accept|content-|user-agent$|host$|origin$|referer$)/i;
/** Headers whose values look like tokens but must stay visible, since users match results by them. */
const ID_HEADER = /^if-|id$|idempotency|trace|version|beta|date|digest|sha\d|checksum|cursor|continuation/i;
const RANDOM_TOKEN = /^(?:\w+ )?(?=.*\d)(?=.*[a-z])[\w+=~-][\w+/=.~-]{15,}$/i;
/**
 * Endings of variables that hold a credential. Other names, like `AUTH_URL` and `SESSION_TYPE`, are mostly settings.
 */
const SECRET_VARIABLE_END = /(token|secret|passw(or)?d|key|pass|pwd|auth|authorization|credentials?|cookie)$/i;
/** A shorter value of a variable, or of one cookie among several, is taken for a setting and not a credential. */
const MIN_UNNAMED = 10;
/** The most credentials taken from one text, since each costs a search of every text that is redacted. */
const MAX_SECRETS = 32;
/** How many levels deep a URL that is encoded inside another is searched. */
const MAX_NESTING = 3;

/**
 * Whether a header or field of this name is likely to hold a credential. Stored digests of requests depend on the
 * answer, so it must not change.
 */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name) && !NOT_SECRET_NAME.test(name);
}

function isSecretParameter(name: string): boolean {
  return isSecretName(name) || SECRET_PARAMETER.test(name);
}

function isKeyName(name: string): boolean {
  return KEY_NAME.test(name) || KEY_NAME.test(name.replace(/(?<=[a-z])(?=[A-Z])/g, '_'));
}

/**
 * Like `isSecretName`, but also covers names like `consumer_key`. Use it where nothing that is stored depends on the
 * answer.
 */
export function isCredentialName(name: string): boolean {
  return isSecretName(name) || isKeyName(name);
}

/**
 * Whether a nested name like `user[password]`, or an XML element's name, holds a credential. `key` alone does not count
 * there, as in `sort[key]`.
 */
function isSecretPath(name: string): boolean {
  const parts = name.split(/[[\]]|%5[BD]/i).filter((part) => /\D/.test(part));
  const last = parts.at(-1) ?? '';
  return [...parts, parts.join('_')].some(isCredentialName) || (isSecretParameter(last) && !/^key$/i.test(last));
}

/** A pattern for one way of writing a credential in a URL, a body or a command. */
interface Form {
  /** A substring that the text must contain. It saves running the regular expressions on most texts. */
  marker: string;
  /** Matches what comes before the value. Its group, if it has one, is the name that `isSecret` checks. */
  prefix: RegExp;
  value: RegExp;
  isSecret?(name: string): boolean;
}

/** One word of a shell command, which may be inside a JSON string. */
const WORD = /(?<=')[^']{1,8192}|(?<=")[^"\\]{1,8192}|[^\s"'&;\\]+/y;
const PARAMETER_VALUE = /[^\s&#"'\\]+/y;
/**
 * Stored bookmarks refer by index to the credentials that these patterns find, so this list must not change. Add new
 * patterns to `FURTHER_FORMS`.
 */
const BASIC_FORMS: readonly Form[] = [
  // user:password@host
  { marker: '@', prefix: /:\/\//g, value: /[^\s/"']+(?=@)/y },
  { marker: '@', prefix: /^(?:[A-Z]+ )?(?=[^\s/:@"']+:)/g, value: /[^\s/"']+(?=@)/y },
  // "name": "value"
  { marker: '"', prefix: /"([\w-]{1,64})"\s*:\s*\[?"/g, value: /(?:[^"\\]|\\.){1,8192}/y, isSecret: isSecretName },
  { marker: '"', prefix: /"([\w-]{1,64})\\?"\s*:\s*(?=\d)/g, value: /\d{6,256}/y, isSecret: isSecretNumber },
  {
    marker: '"',
    prefix: /"([\w-]{1,64})\\?"\s*:\s*\\?"/g,
    value: /(?:[^"\\]|\\[^"]){1,8192}/y,
    isSecret: isSecretName,
  },
  // 'Name: value' and -H Name:value
  { marker: ':', prefix: /["']([\w-]{1,64}): ?/g, value: /[^"'\\]{1,8192}/y, isSecret: isSecretName },
  { marker: ':', prefix: /(?:-H ?|--header[= ])([\w-]{1,64}):/g, value: WORD, isSecret: isSecretName },
  // ?name=value, and the fields of a form
  { marker: '=', prefix: /(?:^|[?&"']|-d ?)([\w.-]{1,64})=/g, value: PARAMETER_VALUE, isSecret: isSecretParameter },
  // NAME=value and --name=value
  { marker: '=', prefix: /(?:^|[\s;("'])([\w-]{1,64})=(?:\\?["'])?/g, value: WORD, isSecret: isSecretVariable },
  // --name value, also in a JSON list
  {
    marker: '--',
    prefix: /(?<![^\s"])--([\w-]{1,64})(?: +(?:\\?["'])?|", ?")(?![- ])/g,
    value: WORD,
    isSecret: isSecretOption,
  },
  // -b name=value
  { marker: '-b', prefix: /(?<![^\s"])-b(?: +(?:\\?["'])?|", ?")(?=[\w.-]{1,64}=)/g, value: WORD },
  // -u user:password
  {
    marker: '-',
    prefix:
      /(?<![^\s"])(?:-[a-zA-Z]{0,4}[uU] ?|--(?:proxy-)?user[= ]|(?:-u|--user)", ?")(?:\\?["'])?(?=[^\s:"']{0,256}:(?!\/\/|\d{1,5}\b))/g,
    value: WORD,
  },
];
const BRACKETED = /[\w.-]{1,64}(?:(?:\[|%5B)[\w.-]{0,64}(?:\]|%5D)){1,8}/.source;
const START_TAG = /<(?:[\w.-]{1,64}:)?([\w.-]{1,64})(?:\s[^<>]{0,512})?(?<!\/)>\s{0,256}/.source;
const FURTHER_FORMS: readonly Form[] = [
  // user[password]=value, and "user[password]": "value"
  ...['[', '%5'].map((marker) => ({
    marker,
    prefix: new RegExp(`(?:^|[\\s?&;"']|-d)(${BRACKETED})=`, 'gi'),
    value: PARAMETER_VALUE,
    isSecret: isSecretPath,
  })),
  {
    marker: ']"',
    prefix: new RegExp(`"(${BRACKETED})"\\s*:\\s*"`, 'g'),
    value: /(?:[^"\\]|\\.){1,8192}/y,
    isSecret: isSecretPath,
  },
  // <name>value</name>. A template's placeholder appears in the value as <0>.
  {
    marker: '</',
    prefix: new RegExp(START_TAG, 'g'),
    value: /(?:[^<]|<\d){1,8192}(?<!\s)(?=\s{0,256}<\/)/y,
    isSecret: isSecretPath,
  },
  {
    marker: ']]>',
    prefix: new RegExp(`${START_TAG}<!\\[CDATA\\[`, 'g'),
    value: /(?:(?!\]\]>).){1,8192}/sy,
    isSecret: isSecretPath,
  },
  // A part of a multipart form
  {
    marker: 'form-data',
    prefix: /form-data; ?name="([^"]{1,128})"\r?\n(?:[^\r\n]{1,256}\r?\n){0,4}\r?\n/g,
    value: /[^\r\n]{1,8192}/y,
    isSecret: isSecretPath,
  },
];
/**
 * Adds the basic patterns again for names like `consumer_key`, so that those count wherever a name like `token` does.
 */
const FURTHER_FORMS_WITH_KEYS: readonly Form[] = [
  ...FURTHER_FORMS,
  ...BASIC_FORMS.filter(({ isSecret }) => isSecret).map((form) => ({ ...form, isSecret: isKeyName })),
];
/** A reference to a variable, like `$TOKEN` or `Bearer ${TOKEN}`, which is not itself a credential. */
const VARIABLE = /^(\w+[ :])?\$[{(A-Z]/;

function isSecretVariable(name: string): boolean {
  return isSecretName(name) || /[A-Z]_(KEY|PASS|PWD)$/.test(name);
}

/**
 * Whether a number under this name is a credential. Most numbers with a name like `token` or `session` are counts and
 * ids.
 */
function isSecretNumber(name: string): boolean {
  return /passw|secret$|api.?key$/i.test(name);
}

function isSecretOption(name: string): boolean {
  return isSecretName(name) && !/^(no|with|use)-|-(stdin|file|jar|command)$/.test(name);
}

function spansBy(forms: readonly Form[], text: string): Span[] {
  const spans: Span[] = [];
  for (const { marker, prefix, value, isSecret } of forms) {
    if (!text.includes(marker)) continue;
    let end = 0;
    for (const { 0: before, 1: name = '', index } of text.matchAll(prefix)) {
      const start = index + before.length;
      if (start < end || isSecret?.(name) === false) continue;
      value.lastIndex = start;
      const found = value.exec(text)?.[0] ?? '';
      end = start + found.length;
      if (found !== '' && !VARIABLE.test(found)) spans.push([start, found]);
    }
  }
  return spans;
}

function furtherSpansIn(text: string, depth: number): Span[] {
  const spans = spansBy(/key|pass/i.test(text) ? FURTHER_FORMS_WITH_KEYS : FURTHER_FORMS, text);
  return depth < MAX_NESTING
    ? spans.concat(spansInEncodedValues(text, (value) => credentialSpansIn(value, depth + 1)))
    : spans;
}

/** The position and value of each credential in a text, recognised by the way it is written. */
export function credentialSpansIn(text: string, depth = 0): Span[] {
  return spansBy(BASIC_FORMS, text).concat(furtherSpansIn(text, depth));
}

function valuesAt(spans: Span[]): string[] {
  return spans.slice(0, MAX_SECRETS).map(([, value]) => value);
}

/** The first part of `secretsIn`. Its order never changes, since stored bookmarks depend on it. */
export function basicSecretsIn(text: string): string[] {
  return valuesAt(spansBy(BASIC_FORMS, text));
}

/** The rest of `secretsIn`, from the patterns that may be added to. */
export function furtherSecretsIn(text: string): string[] {
  return valuesAt(furtherSpansIn(text, 0));
}

/** The credentials that are written in a text, so that they can be hidden if a server or command quotes them back. */
export function secretsIn(text: string): string[] {
  return [...basicSecretsIn(text), ...furtherSecretsIn(text)];
}

/** Whether a word of a command is a credential because of the word before it, as after `--token`. */
export function isSecretAfter(option: string, word: string): boolean {
  if (!option.startsWith('-')) return false;
  const before = `[${JSON.stringify(option)},`;
  return credentialSpansIn(before + JSON.stringify(word)).some(([start]) => start === before.length + 1);
}

/**
 * The API keys in a URL's query, which identify who is asking. Signatures and page tokens are left out, since they
 * differ from job to job.
 */
export function queryKeysIn(url: string): string[] {
  return url.includes('=')
    ? (url.match(/(?<=[?&](?:(?:api|access|auth|private)?[_-]?(?:key|token)|appid)=)[^&#]+/gi) ?? [])
    : [];
}

export function isPlainHeader(name: string): boolean {
  return PLAIN_HEADER.test(name);
}

/** A secret header's value, and the cookies or parameters in it, which a server may quote one by one. */
export function secretsInHeaderValue(value: string): string[] {
  const parts = [...value.matchAll(/([\w.-]{1,64})="?([^\s";,=][^\s";,]*)/g)].flatMap(([, name = '', part = '']) =>
    part.length >= MIN_UNNAMED || isSecretParameter(name) || /sid$/i.test(name) ? part : [],
  );
  return [value, ...parts.slice(0, MAX_SECRETS)];
}

/**
 * The credentials in a header. No list of names is complete, so a value that looks like a token counts under most other
 * names too.
 */
export function secretsInHeader(name: string, value: string): string[] {
  if (isSecretName(name)) return secretsInHeaderValue(value);
  return !isPlainHeader(name) && !ID_HEADER.test(name) && RANDOM_TOKEN.test(value) ? [value] : basicSecretsIn(value);
}

/**
 * The credentials in a header beyond those of `secretsInHeader`. They are kept apart because stored bookmarks depend on
 * that function's order.
 */
export function furtherSecretsInHeader(name: string, value: string): string[] {
  return isKeyName(name) ? [value] : furtherSecretsIn(value);
}

/** The values of variables like `API_TOKEN`, and the passwords in those that hold a URL. */
export function secretsInEnvironment(environment: NodeJS.ProcessEnv): string[] {
  return Object.entries(environment).flatMap(([name, value = '']) => {
    if (/_proxy$/i.test(name)) return secretsIn(value);
    if (value.length < MIN_UNNAMED) return [];
    if (/^[\w+]+:\/\//.test(value))
      return secretsIn(value).filter((each) => each.replace(/^[^:]*:/, '').length >= MIN_UNNAMED);
    const isPath = /^(~|\.\.?|\/[a-z]+)\//.test(value);
    return (isSecretVariable(name) || isKeyName(name)) &&
      !isPath &&
      (SECRET_VARIABLE_END.test(name) || RANDOM_TOKEN.test(value))
      ? value
      : [];
  });
}
