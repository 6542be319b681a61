import type { Socket } from 'node:net';

/** As much as curl takes. */
export const MOST_HEADER_BYTES = 300 << 10;

const STATUS_LINE = /^(HTTP\/1\.[01]) +(\d{3})(?:[ \t]+(.*))?$/s;
const FIELD = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:(.*)$/s;
/** A head that undici takes as it is, if it says only once how long its body is. */
const REGULAR = /^HTTP\/1\.[01] (?!204|304)[2-9]\d\d(?: [ -~]*)?(?:\r\n[\w-]+:[\t -~\x80-\xff]*)*$/;
const AMBIGUOUS =
  /\n(?:content-length: *\d+ *,|(?:content-length|transfer-encoding):.*\n(?:content-length|transfer-encoding):)/is;
const USUAL_HEAD_BYTES = 2048;

function isRegular(chunk: Buffer): boolean {
  const start = chunk.toString('latin1', 0, USUAL_HEAD_BYTES);
  const text = start.includes('\r\n\r\n') ? start : chunk.toString('latin1');
  const head = text.slice(0, Math.max(0, text.indexOf('\r\n\r\n')));
  return REGULAR.test(head) && !AMBIGUOUS.test(head);
}

function mendedHead(head: string): string {
  const [statusLine = '', ...lines] = head.replace(/\r?\n[ \t]+/g, ' ').split(/\r?\n/);
  const [, version, status = '', reason = ''] = STATUS_LINE.exec(statusLine) ?? [];
  if (version === undefined) return `${head}\r\n\r\n`;
  if (status === '100') return '';
  const fields = lines.flatMap((line): Array<[string, string]> => {
    const [, name, value = ''] = FIELD.exec(line) ?? [];
    return name === undefined ? [] : [[name, value.replace(/[^\t -~\x80-\xff]/g, ' ').trim()]];
  });
  const isLength = ([name]: [string, string]): boolean => name.toLowerCase() === 'content-length';
  const isFramedOtherwise =
    ['204', '304'].includes(status) || fields.some(([name]) => name.toLowerCase() === 'transfer-encoding');
  // Lengths that differ are all passed on, and refused: there is no telling where the body ends.
  const lengths = new Set(fields.filter(isLength).flatMap(([, value]) => value.split(',').map((each) => each.trim())));
  return [
    `${version} ${status} ${reason.replace(/[^\t -~\x80-\xff]/g, ' ')}`,
    ...fields.filter((field) => !isLength(field)).map(([name, value]) => `${name}: ${value}`),
    ...(isFramedOtherwise ? [] : [...lengths].map((length) => `Content-Length: ${length}`)),
    '\r\n',
  ].join('\r\n');
}

/**
 * Rewrites the head of a response into the strict form that undici's parser needs, where curl would take it as it is:
 * an unasked `100 Continue`, bare line feeds, folded or stray lines, and a `Content-Length` that is repeated or void.
 */
export class HeadRepair {
  private isExpecting = false;
  /** What has come of an unfinished head, and its last characters apart, so that a slow one is searched only once. */
  private held = '';
  private heldEnd = '';

  /** undici takes a socket's bytes only by `read`. */
  attach(socket: Socket): void {
    const read = socket.read.bind(socket);
    socket.read = (size?: number): Buffer | null => {
      for (let chunk = read(size); ; chunk = read(size)) {
        const passed = chunk !== null && this.isExpecting ? this.take(chunk) : chunk;
        if (passed?.length !== 0) return passed;
      }
    };
  }

  /** A request is about to be written. */
  expect(): void {
    [this.isExpecting, this.held, this.heldEnd] = [true, '', ''];
  }

  /** Gives the bytes to parse in place of `chunk`. */
  take(chunk: Buffer): Buffer {
    if (!this.isExpecting) return chunk;
    if (this.held === '' && isRegular(chunk)) {
      this.isExpecting = false;
      return chunk;
    }
    let [text, mended] = [chunk.toString('latin1'), ''];
    while (this.isExpecting && text !== '') {
      if (this.held === '') text = text.replace(/^[\r\n]+/, '');
      const blank = /\r?\n\r?\n/.exec(this.heldEnd + text);
      if (!blank) return Buffer.from(mended + this.hold(text), 'latin1');
      const length = blank.index + blank[0].length - this.heldEnd.length;
      const whole = (this.held + text.slice(0, length)).slice(0, -blank[0].length);
      mended += mendedHead(whole);
      text = text.slice(length);
      this.expect();
      this.isExpecting = /^HTTP\/1\.[01] +1(?!01)\d\d/.test(whole);
    }
    return Buffer.from(mended + text, 'latin1');
  }

  /** What is no HTTP, or too long, goes to the parser at once, which says what is wrong with it. */
  private hold(text: string): string {
    const start = this.held.length < 5 ? (this.held + text).slice(0, 5) : 'HTTP/';
    this.held += text;
    this.heldEnd = (this.heldEnd + text).slice(-3);
    this.isExpecting = 'HTTP/'.startsWith(start) && this.held.length <= 2 * MOST_HEADER_BYTES;
    return this.isExpecting ? '' : this.held;
  }
}
