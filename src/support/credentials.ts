// The rule for what is a credential. `secrets.ts` hides what it finds.
import { type Place, placesInEncodedValues } from './percent-encoded.js';

const SECRET_NAME =
  /auth|cookie|token|secret|passw|credential|session|signature|(api|access|subscription|rapidapi|functions).?key|^x-.*key$/i;
const NOT_SECRET_NAME = /idempotency|author(?!i[sz])|tokens$/i;
/** Keys are listed by kind, since most names that end in `key`, like `sort_key`, are no credentials. */
const KEY_NAME =
  /(?:^|[_.-])(?:(?:consumer|ws|app|application|client|developer|licen[cs]e|master|admin|service|private|shared|signing|encryption)[_.-]?key|pass[_-]?(?:phrase|code))$/i;
/** Everyday words elsewhere, and credentials in a query or a form. */
const SECRET_PARAMETER = /^(key|private.?key|sig|pass|pwd|appid|jwt)$/i;
/** Headers that describe a request, and say nothing of who sends it. */
const PLAIN_HEADER = /^(accept|content-|user-agent$|host$|origin$|referer$)/i;
/** Their values are long and random too, and users match results by them. */
const ID_HEADER = /^if-|id$|idempotency|trace|version|beta|date|digest|sha\d|checksum|cursor|continuation/i;
const RANDOM_TOKEN = /^(?:\w+ )?(?=.*\d)(?=.*[a-z])[\w+=~-][\w+/=.~-]{15,}$/i;
/** Others, like `AUTH_URL` and `SESSION_TYPE`, are mostly settings. */
const SECRET_VARIABLE_END = /(token|secret|passw(or)?d|key|pass|pwd|auth|authorization|credentials?|cookie)$/i;
/** A shorter value of a variable, or of one cookie among several, is a setting. */
const SHORTEST_UNNAMED = 10;
/** Each is searched for on its own. */
const MOST_SECRETS = 32;
/** How often a URL may be encoded inside another. */
const MOST_NESTING = 3;

/** Whether a header or field of this name is likely to hold a credential. Stored digests of requests depend on it. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name) && !NOT_SECRET_NAME.test(name);
}

function isSecretParameter(name: string): boolean {
  return isSecretName(name) || SECRET_PARAMETER.test(name);
}

function isKeyName(name: string): boolean {
  return KEY_NAME.test(name) || KEY_NAME.test(name.replace(/(?<=[a-z])(?=[A-Z])/g, '_'));
}

/** The whole rule for names, where nothing that is stored depends on the answer. */
export function isCredentialName(name: string): boolean {
  return isSecretName(name) || isKeyName(name);
}

/** A name with parts, like `user[password]`, or an element's. `key` alone is everyday there, as in `sort[key]`. */
function isSecretPath(name: string): boolean {
  const parts = name.split(/[[\]]|%5[BD]/i).filter((part) => /\D/.test(part));
  const last = parts.at(-1) ?? '';
  return [...parts, parts.join('_')].some(isCredentialName) || (isSecretParameter(last) && !/^key$/i.test(last));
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
const PARAMETER_VALUE = /[^\s&#"'\\]+/y;
/** Bookmarks number what these find, so they must not change. A new form goes in `FURTHER_FORMS`. */
const BASIC_FORMS: readonly Form[] = [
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
  { sign: '=', lead: /(?:^|[?&"']|-d ?)([\w.-]{1,64})=/g, value: PARAMETER_VALUE, isSecret: isSecretParameter },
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
const BRACKETED = /[\w.-]{1,64}(?:(?:\[|%5B)[\w.-]{0,64}(?:\]|%5D)){1,8}/.source;
const START_TAG = /<(?:[\w.-]{1,64}:)?([\w.-]{1,64})(?:\s[^<>]{0,512})?(?<!\/)>\s{0,256}/.source;
const FURTHER_FORMS: readonly Form[] = [
  // user[password]=value, and "user[password]": "value"
  ...['[', '%5'].map((sign) => ({
    sign,
    lead: new RegExp(`(?:^|[\\s?&;"']|-d)(${BRACKETED})=`, 'gi'),
    value: PARAMETER_VALUE,
    isSecret: isSecretPath,
  })),
  {
    sign: ']"',
    lead: new RegExp(`"(${BRACKETED})"\\s*:\\s*"`, 'g'),
    value: /(?:[^"\\]|\\.){1,8192}/y,
    isSecret: isSecretPath,
  },
  // <name>value</name>. A template's placeholder stands in the value as <0>.
  {
    sign: '</',
    lead: new RegExp(START_TAG, 'g'),
    value: /(?:[^<]|<\d){1,8192}(?<!\s)(?=\s{0,256}<\/)/y,
    isSecret: isSecretPath,
  },
  {
    sign: ']]>',
    lead: new RegExp(`${START_TAG}<!\\[CDATA\\[`, 'g'),
    value: /(?:(?!\]\]>).){1,8192}/sy,
    isSecret: isSecretPath,
  },
  // A part of a multipart form
  {
    sign: 'form-data',
    lead: /form-data; ?name="([^"]{1,128})"\r?\n(?:[^\r\n]{1,256}\r?\n){0,4}\r?\n/g,
    value: /[^\r\n]{1,8192}/y,
    isSecret: isSecretPath,
  },
];
/** A name like `consumer_key` counts wherever one like `token` does. */
const FURTHER_FORMS_WITH_KEYS: readonly Form[] = [
  ...FURTHER_FORMS,
  ...BASIC_FORMS.filter(({ isSecret }) => isSecret).map((form) => ({ ...form, isSecret: isKeyName })),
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

function placesBy(forms: readonly Form[], text: string): Place[] {
  const places: Place[] = [];
  for (const { sign, lead, value, isSecret } of forms) {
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

function furtherPlacesIn(text: string, depth: number): Place[] {
  const places = placesBy(/key|pass/i.test(text) ? FURTHER_FORMS_WITH_KEYS : FURTHER_FORMS, text);
  return depth < MOST_NESTING
    ? places.concat(placesInEncodedValues(text, (value) => placesIn(value, depth + 1)))
    : places;
}

/** Where a text has credentials, by the way in which they are written. */
export function placesIn(text: string, depth = 0): Place[] {
  return placesBy(BASIC_FORMS, text).concat(furtherPlacesIn(text, depth));
}

function valuesAt(places: Place[]): string[] {
  return places.slice(0, MOST_SECRETS).map(([, value]) => value);
}

/** The part of `secretsIn` whose order never changes. */
export function basicSecretsIn(text: string): string[] {
  return valuesAt(placesBy(BASIC_FORMS, text));
}

/** The rest of `secretsIn`. */
export function furtherSecretsIn(text: string): string[] {
  return valuesAt(furtherPlacesIn(text, 0));
}

/** The credentials that are written in a text, to be hidden where they are quoted back. */
export function secretsIn(text: string): string[] {
  return [...basicSecretsIn(text), ...furtherSecretsIn(text)];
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

export function isPlainHeader(name: string): boolean {
  return PLAIN_HEADER.test(name);
}

/** The value, and the cookies or parameters in it, which a server may quote one by one. */
export function secretsInHeaderValue(value: string): string[] {
  const parts = [...value.matchAll(/([\w.-]{1,64})="?([^\s";,=][^\s";,]*)/g)].flatMap(([, name = '', part = '']) =>
    part.length >= SHORTEST_UNNAMED || isSecretParameter(name) || /sid$/i.test(name) ? part : [],
  );
  return [value, ...parts.slice(0, MOST_SECRETS)];
}

/** Nobody can list every name that credentials go by, so a value that looks like a token counts under any other too. */
export function secretsInHeader(name: string, value: string): string[] {
  if (isSecretName(name)) return secretsInHeaderValue(value);
  return !isPlainHeader(name) && !ID_HEADER.test(name) && RANDOM_TOKEN.test(value) ? [value] : basicSecretsIn(value);
}

/** What a header has beside `secretsInHeader`, whose order bookmarks depend on. */
export function furtherSecretsInHeader(name: string, value: string): string[] {
  return isKeyName(name) ? [value] : furtherSecretsIn(value);
}

/** The values of variables like `API_TOKEN`, and the passwords in those that hold a URL. */
export function secretsInEnvironment(environment: NodeJS.ProcessEnv): string[] {
  return Object.entries(environment).flatMap(([name, value = '']) => {
    if (/_proxy$/i.test(name)) return secretsIn(value);
    if (value.length < SHORTEST_UNNAMED) return [];
    if (/^[\w+]+:\/\//.test(value))
      return secretsIn(value).filter((each) => each.replace(/^[^:]*:/, '').length >= SHORTEST_UNNAMED);
    const isPath = /^(~|\.\.?|\/[a-z]+)\//.test(value);
    return (isSecretVariable(name) || isKeyName(name)) &&
      !isPath &&
      (SECRET_VARIABLE_END.test(name) || RANDOM_TOKEN.test(value))
      ? value
      : [];
  });
}
