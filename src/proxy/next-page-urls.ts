import type { PrefixChange } from './upstream-address.js';

/** The keys of a next-page URL: `next`, `next_page`, `next_page_url`, `nextLink`, `nextRecordsUrl` and so on. */
const NEXT_KEY = /^next[_-]?(page|records)?[_-]?(url|uri|link|href)?$/i;
/** OData also pages a list within an item, as `members@odata.nextLink`. */
const ODATA_KEY = /(^|@)odata\.nextLink$/;
const URL_KEY = /^(href|url|link)$/;
const MAX_STRING = 64 << 10;
const DEEPEST = 64;

function parseString(written: string): string {
  try {
    return written.includes('\\') ? JSON.parse(`"${written}"`) : written;
  } catch {
    return '';
  }
}

/** The index of the closing quote, or the text's length. `isEscaping` carries a last backslash over to the next text. */
function endOfString(text: string, start: number, string: { isEscaping: boolean }): number {
  for (let from = start + Number(string.isEscaping); ; ) {
    const quote = text.indexOf('"', from);
    const end = quote < 0 ? text.length : quote;
    let backslashes = 0;
    while (end - backslashes > from && text[end - backslashes - 1] === '\\') backslashes += 1;
    string.isEscaping = backslashes % 2 === 1;
    if (quote < 0 || !string.isEscaping) return end;
    from = quote + 1;
  }
}

/**
 * Rewrites the next-page URLs in a stream of JSON, so that they lead to the proxy. It scans the text and parses no
 * values, so every other byte stays as it is. It holds back only a next-page URL whose end has not come yet.
 */
export class NextPageUrlRewriter {
  hasChanged = false;
  /** One entry for each open object or array, outermost first: the object's current key, or undefined for an array. */
  private readonly keys: Array<string | undefined> = [];
  /** How many levels are open below `DEEPEST`. Nothing in them is rewritten. */
  private untrackedDepth = 0;
  private expectsKey = false;
  private string: { role: 'key' | 'url' | 'other'; written: string; isEscaping: boolean } | undefined;

  constructor(private readonly prefixChangeFor: (url: string) => PrefixChange | undefined) {}

  push(chunk: Buffer): Buffer {
    // Latin-1 has a character for each byte, so a chunk may end anywhere.
    const text = chunk.toString('latin1');
    let [output, copied] = ['', 0];
    for (let index = 0; index < text.length; ) {
      const { string } = this;
      if (!string) {
        this.readStructure(text.charAt(index++));
        continue;
      }
      const start = index;
      index = endOfString(text, start, string);
      const hasEnded = index < text.length;
      if (string.role !== 'other') string.written += text.slice(start, index);
      const isTooLong = string.written.length > MAX_STRING;
      if (string.role === 'url') {
        output += text.slice(copied, start);
        if (hasEnded || isTooLong) output += hasEnded ? this.rewrite(string.written) : string.written;
        copied = index;
      } else if (string.role === 'key' && hasEnded) {
        this.keys[this.keys.length - 1] = parseString(string.written);
      }
      if (isTooLong) [string.role, string.written] = ['other', ''];
      if (hasEnded) [this.string, index] = [undefined, index + 1];
    }
    return output === '' && copied === 0 ? chunk : Buffer.from(output + text.slice(copied), 'latin1');
  }

  /** Returns the bytes that are still held back, if the body ended in the middle of a URL. */
  end(): Buffer {
    return Buffer.from(this.string?.role === 'url' ? this.string.written : '', 'latin1');
  }

  private readStructure(character: string): void {
    const { keys } = this;
    if (character === '"') {
      this.string = { role: this.roleOfString(), written: '', isEscaping: false };
      this.expectsKey = false;
    } else if (character === '{' || character === '[') {
      if (keys.length < DEEPEST) keys.push(character === '{' ? '' : undefined);
      else this.untrackedDepth += 1;
      this.expectsKey = character === '{';
    } else if (character === '}' || character === ']') {
      if (this.untrackedDepth > 0) this.untrackedDepth -= 1;
      else keys.pop();
      this.expectsKey = false;
    } else if (character === ',') {
      this.expectsKey = keys.at(-1) !== undefined;
    }
  }

  private roleOfString(): 'key' | 'url' | 'other' {
    if (this.untrackedDepth > 0) return 'other';
    if (this.expectsKey) return 'key';
    const key = this.keys.at(-1) ?? '';
    if (ODATA_KEY.test(key)) return 'url';
    // An object inside an array is one of the listing's items, so its `next` is data and no link.
    if (this.keys.includes(undefined)) return 'other';
    return NEXT_KEY.test(URL_KEY.test(key) ? (this.keys.at(-2) ?? '') : key) ? 'url' : 'other';
  }

  private rewrite(written: string): string {
    const change = this.prefixChangeFor(parseString(written));
    if (!change) return written;
    const [old = ''] = new RegExp(`^(?:\\\\u.{4}|\\\\.|.){${change.length}}`).exec(written) ?? [];
    this.hasChanged = true;
    return (old.includes('\\/') ? change.text.replaceAll('/', '\\/') : change.text) + written.slice(old.length);
  }
}
