import { MAX_LINE_BYTES } from '../lines.js';
import type { Archive } from './archive.js';
import { tooLarge } from './errors.js';
import { parseXml } from './xml.js';

/** Collects the text of a cell or a shared string: its `v` element, or all its runs of rich text. */
export class TextCollector {
  private text = '';
  private isInside = false;

  open(name: string, parent: string | undefined): void {
    // `rPh` is a guide to the pronunciation of Japanese text, and not part of the text.
    this.isInside = name === 'v' || (name === 't' && parent !== 'rPh');
  }

  add(text: string): void {
    if (this.isInside) this.text += text;
    if (this.text.length > MAX_LINE_BYTES) throw tooLarge('a cell', MAX_LINE_BYTES);
  }

  close(): void {
    this.isInside = false;
  }

  take(): string {
    const { text } = this;
    this.text = '';
    // A character that XML can't hold is written like _x000D_.
    return text.includes('_x')
      ? text.replace(/_x([\da-fA-F]{4})_/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
      : text;
  }
}

/** The texts that cells refer to by index. They are packed in one buffer, which takes less memory than strings do. */
export class SharedStrings {
  private bytes = Buffer.alloc(1 << 16);
  private readonly offsets = [0];

  static async read(archive: Archive, part: string | undefined): Promise<SharedStrings> {
    const [strings, collector] = [new SharedStrings(), new TextCollector()];
    // Some writers link to this part without writing it. That matters only if a cell refers to a string.
    if (part === undefined || !archive.has(part)) return strings;
    await parseXml(archive, part, {
      open: (name, _, parent) => collector.open(name, parent),
      text: (text) => collector.add(text),
      close: (name) => (name === 'si' ? strings.add(collector.take()) : collector.close()),
    });
    return strings;
  }

  get(index: number): string | undefined {
    const [start, end] = [this.offsets[index], this.offsets[index + 1]];
    return start === undefined || end === undefined ? undefined : this.bytes.toString('utf8', start, end);
  }

  private add(text: string): void {
    const start = this.offsets.at(-1) as number;
    const end = start + Buffer.byteLength(text);
    if (end > this.bytes.length) {
      const larger = Buffer.allocUnsafe(2 * end);
      this.bytes.copy(larger);
      this.bytes = larger;
    }
    this.bytes.write(text, start);
    this.offsets.push(end);
  }
}
