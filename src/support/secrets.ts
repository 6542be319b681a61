// The one place that hides credentials in text and bytes. `credentials.ts` finds them. A "spelling" is one form in
// which a credential may be quoted, such as percent-encoded or in base64.
import { credentialSpansIn } from './credentials.js';
import { runSecrets } from './run-secrets.js';
import { spellingsOf } from './spellings.js';

export { isCredentialName, isSecretName, queryKeysIn, secretsIn } from './credentials.js';

/** A job's own credentials. Those of the whole run are always hidden too. */
export type Secrets = ReadonlyArray<string | undefined>;

export const HIDDEN = '***';
/** The mark with which `shorten` ends a text that it has truncated. */
const CUT_MARK = '…';
/** Fewer characters before a truncation could match the start of a credential by chance. */
const MIN_CUT_SECRET = 4;

function allSpellings(secrets: Secrets): readonly string[] {
  const shared = runSecrets.spellings();
  return secrets.length === 0 ? shared : shared.concat(...secrets.map((secret = '') => spellingsOf(secret)));
}

/** Adds each line of the credentials that have several, such as a private key, for text that is searched line by line. */
export function withSingleLines(secrets: Secrets): Secrets {
  const lines = allSpellings(secrets).flatMap((spelling) => (spelling.includes('\n') ? spelling.split('\n') : []));
  return [...secrets, ...lines];
}

/** Hides the longest spelling first, since it may contain a shorter one. */
function hideSpellings(text: string, spellings: readonly string[]): string {
  return spellings
    .filter((spelling) => text.includes(spelling))
    .sort((a, b) => b.length - a.length)
    .reduce((safe, spelling) => safe.replaceAll(spelling, HIDDEN), text);
}

/** Hides the start of a credential at the end of a truncated text. */
function hideCutSecret(text: string, spellings: readonly string[]): string {
  let start = text.length;
  for (const spelling of spellings) {
    const first = spelling.slice(0, MIN_CUT_SECRET);
    let at = text.indexOf(first, text.length - spelling.length);
    while (at >= 0 && !spelling.startsWith(text.slice(at))) at = text.indexOf(first, at + 1);
    if (at >= 0) start = Math.min(start, at);
  }
  return start < text.length ? text.slice(0, start) + HIDDEN : text;
}

/** Hides the known credentials wherever they occur, including the start of one where a quotation was truncated. */
export function hideValues(text: string, secrets: Secrets = []): string {
  const spellings = allSpellings(secrets);
  if (spellings.length === 0) return text;
  const safe = hideSpellings(text, spellings);
  if (!safe.includes(CUT_MARK)) return safe;
  return safe
    .split(CUT_MARK)
    .map((part, index, parts) => (index < parts.length - 1 ? hideCutSecret(part, spellings) : part))
    .join(CUT_MARK);
}

/** Hides everything that is written like a credential, and the `known` credentials wherever they occur. */
export function redact(text: string, known: Secrets = []): string {
  let [safe, end] = ['', 0];
  for (const [start, { length }] of credentialSpansIn(text).sort(([a], [b]) => a - b)) {
    if (start >= end) safe += text.slice(end, start) + HIDDEN;
    end = Math.max(end, start + length);
  }
  return hideValues(safe + text.slice(end), known);
}

/**
 * Like `redact`, for a text whose surrounding quotes were removed. The quotes are put back for the search, since
 * `"Name: value"` is recognised by them.
 */
export function redactField(text: string, known: Secrets): string {
  return redact(`"${redact(text, known)}"`).slice(1, -1);
}

type Headers = Record<string, string | string[] | undefined>;

/** Hides the known credentials in a response's headers. Secrets that the server made, such as a signed link, stay. */
export function hideInHeaders(headers: Headers, secrets: Secrets): Headers {
  const spellings = allSpellings(secrets);
  if (spellings.length === 0) return headers;
  const all = Object.values(headers).join('\n');
  if (!spellings.some((spelling) => all.includes(spelling))) return headers;
  const hide = (text: string): string => hideSpellings(text, spellings);
  return Object.fromEntries(
    Object.entries(headers).map(([name, value = '']) => [name, Array.isArray(value) ? value.map(hide) : hide(value)]),
  );
}

/** Hides the known credentials in bytes. Decoding as Latin-1 leaves every other byte unchanged. */
export function hideInBytes(bytes: Buffer, secrets: Secrets): Buffer {
  const spellings = allSpellings(secrets);
  return spellings.length === 0 ? bytes : Buffer.from(hideSpellings(bytes.toString('latin1'), spellings), 'latin1');
}

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

function longestOf(spellings: readonly string[]): number {
  return spellings.reduce((most, { length }) => Math.max(most, length), 1);
}

/** Like `hideInBytes`, for an output of any size. A credential may span two chunks. */
export async function* hideInChunks(chunks: Chunks, secrets: Secrets): AsyncGenerator<Buffer> {
  const spellings = allSpellings(secrets);
  const overlap = longestOf(spellings);
  let rest = '';
  for await (const chunk of chunks) {
    const safe = hideSpellings(rest + chunk.toString('latin1'), spellings);
    yield Buffer.from(safe.slice(0, -overlap), 'latin1');
    rest = safe.slice(-overlap);
  }
  yield Buffer.from(rest, 'latin1');
}

/** Whether `hideInChunks` would change anything. */
export async function hasSecrets(chunks: Chunks, secrets: Secrets): Promise<boolean> {
  const spellings = allSpellings(secrets);
  if (spellings.length === 0) return false;
  const overlap = longestOf(spellings);
  let text = '';
  for await (const chunk of chunks) {
    text = text.slice(-overlap) + chunk.toString('latin1');
    if (spellings.some((spelling) => text.includes(spelling))) return true;
  }
  return false;
}
