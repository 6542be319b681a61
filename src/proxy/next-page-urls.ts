import type { Swap } from './upstream-address.js';

/** `next`, `next_page`, `next_page_url`, `nextLink`, `nextRecordsUrl` and their like. */
const NEXT_KEY = /^next[_-]?(page|records)?[_-]?(url|uri|link|href)?$/i;
/** OData also pages a list within an item, as `members@odata.nextLink`. */
const ODATA_KEY = /(^|@)odata\.nextLink$/;
const URL_KEY = /^(href|url|link)$/;
const LONGEST_STRING = 64 << 10;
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
 * Rewrites the next-page URLs of JSON as it flows. It parses no value, so every other byte stays as it is, and holds back
 * nothing but such a URL that has yet to end.
 */
export class NextPageUrls {
  hasChanged = false;
  /** The key that each open object is at, and nothing for an array. */
  private readonly keys: Array<string | undefined> = [];
  private depthBeyond = 0;
  private expectsKey = false;
  private string: { role: 'key' | 'url' | 'other'; written: string; isEscaping: boolean } | undefined;

  constructor(private readonly swapIn: (url: string) => Swap | undefined) {}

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
      const isTooLong = string.written.length > LONGEST_STRING;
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

  /** What was held back of a body that ends within a URL. */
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
      else this.depthBeyond += 1;
      this.expectsKey = character === '{';
    } else if (character === '}' || character === ']') {
      if (this.depthBeyond > 0) this.depthBeyond -= 1;
      else keys.pop();
      this.expectsKey = false;
    } else if (character === ',') {
      this.expectsKey = keys.at(-1) !== undefined;
    }
  }

  private roleOfString(): 'key' | 'url' | 'other' {
    if (this.depthBeyond > 0) return 'other';
    if (this.expectsKey) return 'key';
    const key = this.keys.at(-1) ?? '';
    if (ODATA_KEY.test(key)) return 'url';
    // What is in an array is an item, whose own `next` is data.
    if (this.keys.includes(undefined)) return 'other';
    return NEXT_KEY.test(URL_KEY.test(key) ? (this.keys.at(-2) ?? '') : key) ? 'url' : 'other';
  }

  private rewrite(written: string): string {
    const swap = this.swapIn(parseString(written));
    if (!swap) return written;
    const [old = ''] = new RegExp(`^(?:\\\\u.{4}|\\\\.|.){${swap.length}}`).exec(written) ?? [];
    this.hasChanged = true;
    return (old.includes('\\/') ? swap.text.replaceAll('/', '\\/') : swap.text) + written.slice(old.length);
  }
}
