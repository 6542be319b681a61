import type { Socket } from 'node:net';

/** The same limit as curl's. */
export const MAX_HEADER_BYTES = 300 << 10;

const STATUS_LINE = /^(HTTP\/1\.[01]) +(\d{3})(?:[ \t]+(.*))?$/s;
const FIELD = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:(.*)$/s;
/** A response head that undici accepts unchanged, provided that it states the body's length only once. */
const REGULAR = /^HTTP\/1\.[01] (?!204|304)[2-9]\d\d(?: [ -~]*)?(?:\r\n[\w-]+:[\t -~\x80-\xff]*)*$/;
const AMBIGUOUS =
  /\n(?:content-length: *\d+ *,|(?:content-length|transfer-encoding):.*\n(?:content-length|transfer-encoding):)/is;
const HEAD_END = Buffer.from('\r\n\r\n');

function isRegular(chunk: Buffer): boolean {
  const head = chunk.toString('latin1', 0, Math.max(0, chunk.indexOf(HEAD_END)));
  return REGULAR.test(head) && !AMBIGUOUS.test(head);
}

function repairHead(head: string): string {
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
  // Conflicting lengths are all passed on, so that the parser rejects them: the body's end can't be known.
  const lengths = new Set(fields.filter(isLength).flatMap(([, value]) => value.split(',').map((each) => each.trim())));
  return [
    `${version} ${status} ${reason.replace(/[^\t -~\x80-\xff]/g, ' ')}`,
    ...fields.filter((field) => !isLength(field)).map(([name, value]) => `${name}: ${value}`),
    ...(isFramedOtherwise ? [] : [...lengths].map((length) => `Content-Length: ${length}`)),
    '\r\n',
  ].join('\r\n');
}

/**
 * Rewrites a response's status line and headers into the strict form that undici's parser needs. It fixes what curl
 * tolerates: an unrequested `100 Continue`, bare line feeds, folded or stray lines, and a `Content-Length` that is
 * repeated or does not apply.
 */
export class HeadRepair {
  private isExpecting = false;
  /**
   * The buffered start of an incomplete head. Its last characters are also kept separately, so that a head which
   * arrives slowly is searched for its end only once.
   */
  private buffered = '';
  private bufferedTail = '';

  /** Intercepts the socket's `read`, which is the only way in which undici takes bytes from it. */
  attach(socket: Socket): void {
    const read = socket.read.bind(socket);
    socket.read = (size?: number): Buffer | null => {
      for (let chunk = read(size); ; chunk = read(size)) {
        const passed = chunk !== null && this.isExpecting ? this.take(chunk) : chunk;
        if (passed?.length !== 0) return passed;
      }
    };
  }

  /** Call before writing a request: the next bytes read are then treated as a response head. */
  expect(): void {
    this.isExpecting = true;
    this.buffered = '';
    this.bufferedTail = '';
  }

  /** Returns the bytes to parse instead of `chunk`. They are empty while a head is incomplete. */
  take(chunk: Buffer): Buffer {
    if (!this.isExpecting) return chunk;
    if (this.buffered === '' && isRegular(chunk)) {
      this.isExpecting = false;
      return chunk;
    }
    let [text, repaired] = [chunk.toString('latin1'), ''];
    while (this.isExpecting && text !== '') {
      if (this.buffered === '') text = text.replace(/^[\r\n]+/, '');
      const blank = /\r?\n\r?\n/.exec(this.bufferedTail + text);
      if (!blank) return Buffer.from(repaired + this.buffer(text), 'latin1');
      const length = blank.index + blank[0].length - this.bufferedTail.length;
      const whole = (this.buffered + text.slice(0, length)).slice(0, -blank[0].length);
      repaired += repairHead(whole);
      text = text.slice(length);
      this.expect();
      this.isExpecting = /^HTTP\/1\.[01] +1(?!01)\d\d/.test(whole);
    }
    return Buffer.from(repaired + text, 'latin1');
  }

  /** Buffers part of a head. Text that is not HTTP, or is too long, is returned for the parser to reject. */
  private buffer(text: string): string {
    const start = this.buffered.length < 5 ? (this.buffered + text).slice(0, 5) : 'HTTP/';
    this.buffered += text;
    this.bufferedTail = (this.bufferedTail + text).slice(-3);
    this.isExpecting = 'HTTP/'.startsWith(start) && this.buffered.length <= 2 * MAX_HEADER_BYTES;
    return this.isExpecting ? '' : this.buffered;
  }
}
