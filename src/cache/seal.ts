// An answer may quote a credential, as a link to a next page does. The credential is cut out before the answer is
// stored, and a later run that has the same credential puts it back.
import { digest } from '../support/digest.js';
import { runSecrets } from '../support/run-secrets.js';
import { spellingsOf } from '../support/spellings.js';

/** Where a credential was, as an offset into the bytes that remain, and its digest. */
type Cut = [offset: number, digest: string];

function spellingsWith(secrets: readonly string[]): string[] {
  return [...new Set([...runSecrets.spellings(), ...secrets.flatMap(spellingsOf)])];
}

/** Returns a line of JSON that lists the cuts, followed by the bytes without the credentials. */
export function seal(bytes: Buffer, secrets: readonly string[]): Buffer {
  const text = bytes.toString('latin1');
  const found: Array<[at: number, spelling: string]> = [];
  for (const spelling of spellingsWith(secrets))
    for (let at = text.indexOf(spelling); at >= 0; at = text.indexOf(spelling, at + spelling.length))
      found.push([at, spelling]);
  found.sort(([a, first], [b, second]) => a - b || second.length - first.length);

  const cuts: Cut[] = [];
  let [rest, end] = ['', 0];
  for (const [at, spelling] of found) {
    if (at < end) continue;
    rest += text.slice(end, at);
    cuts.push([rest.length, digest(spelling)]);
    end = at + spelling.length;
  }
  return Buffer.from(`${JSON.stringify(cuts)}\n${rest}${text.slice(end)}`, 'latin1');
}

/** Reverses `seal`. Returns undefined if this run does not have one of the credentials. */
export function unseal(sealed: Buffer, secrets: () => readonly string[]): Buffer | undefined {
  const lineEnd = sealed.indexOf('\n');
  const cuts: Cut[] = JSON.parse(sealed.toString('latin1', 0, lineEnd));
  const rest = sealed.subarray(lineEnd + 1);
  if (cuts.length === 0) return rest;

  const known = new Map(spellingsWith(secrets()).map((spelling) => [digest(spelling), spelling]));
  const pieces: Buffer[] = [];
  let end = 0;
  for (const [offset, mark] of cuts) {
    const spelling = known.get(mark);
    if (spelling === undefined) return undefined;
    pieces.push(rest.subarray(end, offset), Buffer.from(spelling, 'latin1'));
    end = offset;
  }
  return Buffer.concat([...pieces, rest.subarray(end)]);
}
