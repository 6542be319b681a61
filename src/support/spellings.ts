/** A shorter value is not hidden, since it would match all over ordinary text. */
const MIN_SECRET = 6;
const MAX_CACHED = 1024;
const HTML_NAMES: Readonly<Record<string, string>> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot', "'": '#39' };

/** Spellings by secret. Most jobs of a list have the same credentials. */
const cache = new Map<string, readonly string[]>();

function percentDecoded(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}

function xmlDecoded(text: string): string {
  return Object.entries(HTML_NAMES).reduceRight(
    (plain, [sign, name]) => plain.replaceAll(`&${name};`, sign),
    text.replaceAll('&apos;', "'"),
  );
}

/** A text and its decoded forms. It is also decoded twice, for a secret in a URL inside another URL. */
function decodingsOf(text: string): string[] {
  const once = percentDecoded(text);
  return [text, once, percentDecoded(text.replaceAll('+', ' ')), percentDecoded(once), xmlDecoded(text)];
}

/**
 * The parts of a secret that may be quoted alone: all of it, the part after its scheme, and the password of
 * `user:password`, each also decoded.
 */
function partsOf(secret: string): string[] {
  const bare = secret.replace(/^\w+ +/, '');
  const login = /^basic /i.test(secret) ? Buffer.from(bare, 'base64').toString() : bare;
  const [, user, password = ''] = /^([^:]*):(.*)/s.exec(login) ?? [];
  // APIs like Stripe's take the key as the user name, with no password.
  const parts = [secret, bare, login, password || (user ?? '')];
  // Header values hold UTF-8 bytes as Latin-1 characters.
  const text = parts.map((part) => Buffer.from(part, 'latin1').toString()).filter((part) => !part.includes('\ufffd'));
  return [...parts, ...text].flatMap(decodingsOf);
}

/** A text as it is written in a URL, a form, JSON, HTML and Basic authentication, and as raw bytes. */
function encodingsOf(text: string): string[] {
  const bytes = Buffer.from(text);
  const inUrl = encodeURIComponent(bytes.toString());
  const inJson = JSON.stringify(text).slice(1, -1);
  const escaped = (signs: RegExp): string =>
    inJson.replace(signs, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return [
    text,
    bytes.toString('latin1'),
    bytes.toString('base64'),
    inUrl,
    inUrl.replaceAll('%2F', '/'),
    inUrl.replace(/%../g, (escaped) => escaped.toLowerCase()),
    new URLSearchParams({ '': text }).toString().slice(1),
    inJson,
    inJson.replaceAll('/', '\\/'),
    escaped(/[^ -~]/g),
    escaped(/[<>&]/g),
    escaped(/[<>&=']/g),
    text.replace(/[&<>"']/g, (sign) => `&${HTML_NAMES[sign]};`),
  ];
}

/** Every form in which a server or a command may quote a secret, so that all of them can be hidden. */
export function spellingsOf(secret: string): readonly string[] {
  let spellings = cache.get(secret);
  if (spellings) return spellings;
  const parts = [...new Set(partsOf(secret))].filter(({ length }) => length >= MIN_SECRET);
  spellings = [...new Set(parts.flatMap(encodingsOf))];
  if (cache.size >= MAX_CACHED) cache.clear();
  cache.set(secret, spellings);
  return spellings;
}
