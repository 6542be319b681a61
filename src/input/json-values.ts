import { type Line, LineBuffer, type Splitter } from './lines.js';

const [QUOTE, BACKSLASH, COMMA, LF, SPACE] = [0x22, 0x5c, 0x2c, 0x0a, 0x20];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];

/** Whether input that starts with `text` is a JSON array, or multi-line objects as jq prints them. */
export function isJsonDocument(text: string, expectsJson: boolean): boolean {
  // Collapse runs of white space, on which the patterns below would backtrack badly.
  const start = text.replace(/\s{2,}/g, (blanks) =>
    blanks.includes('\n') ? '\n' : blanks.includes('\r') ? '\r' : ' ',
  );
  if (/^\s*\{\s*[\r\n]\s*"[^"]*"\s*:/.test(start)) return true;
  // JSON Lines may have an array on each line.
  if (/^\s*\[[^\n]*\]\s*\n\s*\[(?!\s*[{\]])/.test(start) && !/^\s*\[\s*\{/.test(start)) return false;
  // In a shell, `[ -f x ]` and `[ "$a" = b ]` are commands.
  return expectsJson ? /^\s*\[/.test(start) : /^\s*\[(\s*\{\s*"|\s*\]\s*$|"|[ \t]*[\r\n]|\s*"[^"]*"\s*,)/.test(start);
}

/**
 * Splits a stream of JSON arrays into their elements, or a stream of objects into objects, without buffering it all.
 */
export class JsonSplitter implements Splitter {
  private readonly pending: LineBuffer;
  private line = 1;
  /** The line on which the current value began, or 0 between values. */
  private valueLine = 0;
  private depth = 0;
  private inArray = false;
  private inString = false;
  private escaped = false;

  constructor(onLegacy: (line: number) => void) {
    this.pending = new LineBuffer(onLegacy);
  }

  push(chunk: Buffer): Line[] {
    const values: Line[] = [];
    let start = 0;
    const finish = (end: number): void => {
      this.pending.add(chunk.subarray(start, end));
      values.push(this.take());
    };
    for (let index = 0; index < chunk.length; index++) {
      const byte = chunk[index] as number;
      if (byte === LF) this.line += 1;
      if (this.inString) {
        // A JSON string can't contain a newline, so end it there. A missing quote then breaks only one value.
        this.inString = byte !== LF && (this.escaped || byte !== QUOTE);
        this.escaped = !this.escaped && byte === BACKSLASH;
      } else if (this.depth === 0 && (byte === COMMA || byte === CLOSE_ARRAY || (byte === LF && !this.inArray))) {
        if (this.valueLine) finish(index);
        if (byte === CLOSE_ARRAY) this.inArray = false;
      } else if (!this.valueLine && byte === OPEN_ARRAY && !this.inArray) {
        this.inArray = true;
      } else if (byte > SPACE) {
        if (!this.valueLine) [this.valueLine, start] = [this.line, index];
        if (byte === QUOTE) this.inString = true;
        else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) this.depth += 1;
        else if ((byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) && --this.depth <= 0) finish(index + 1);
      }
    }
    if (this.valueLine) this.pending.add(chunk.subarray(start));
    return values;
  }

  end(): Line[] {
    const last = this.valueLine ? [this.take()] : [];
    if (!this.inArray) return last;
    const fault = 'the JSON array is cut short: it has no closing ]. Check that the file is whole';
    // A truncated number or word would look complete, so the last value gets the error too.
    if (last[0] && !/["}\]]$/.test(last[0].text)) return [{ ...last[0], fault }];
    return [...last, { text: '', number: this.line, fault }];
  }

  /** Takes the current value, joined into one line as in JSON Lines. */
  private take(): Line {
    const value = this.pending.take(this.valueLine);
    [this.valueLine, this.depth] = [0, 0];
    return {
      ...value,
      text: value.text
        .split(/[\r\n]+/)
        .map((part) => part.trim())
        .join(''),
    };
  }
}
