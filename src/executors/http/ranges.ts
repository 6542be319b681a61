import type { ResponseHead } from '../../job/job.js';
import { headerText } from '../../servers/signals/header-values.js';

/** Identifies one version of a remote file. Ranges may be joined only if they are of the same version. */
export interface FileVersion {
  /** The header that `validator` came in. */
  by: 'etag' | 'last-modified';
  validator: string;
  /** The `Content-Encoding` of the bytes, if they are stored without decoding. */
  encoding: string;
}

/** Last-Modified has whole seconds, so it identifies a version only if the response is at least a second later. */
const DATE_RESOLUTION_MS = 1000;

function numberIn(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

export function lengthOf({ headers }: ResponseHead): number | undefined {
  return numberIn(headerText(headers, 'content-length'));
}

function encodingOf({ headers }: ResponseHead): string {
  return (headerText(headers, 'content-encoding') ?? '').toLowerCase().replace(/^identity$/, '');
}

export function isValidator(text: unknown): text is string {
  return typeof text === 'string' && /^[\x20-\x7e\x80-\xff]{1,1024}$/.test(text) && !/^w\//i.test(text);
}

/** The response's version of the file. Undefined if it has no strong validator, which `If-Range` needs. */
export function versionOf(reply: ResponseHead): FileVersion | undefined {
  const { headers } = reply;
  const by = headers.etag === undefined ? 'last-modified' : 'etag';
  const validator = headerText(headers, by);
  if (!isValidator(validator)) return undefined;
  const isStrong =
    by === 'etag' || Date.parse(headerText(headers, 'date') ?? '') - Date.parse(validator) >= DATE_RESOLUTION_MS;
  return isStrong ? { by, validator, encoding: encodingOf(reply) } : undefined;
}

/** Whether the response is of this version. It must be checked, as some servers obey `Range` but ignore `If-Range`. */
export function isSameVersion(reply: ResponseHead, { by, validator, encoding }: FileVersion): boolean {
  return headerText(reply.headers, by) === validator && encodingOf(reply) === encoding;
}

/** Parses `Content-Range`. `end` is one past the last byte. A 416 has only a `total`. */
export function rangeOf({ headers }: ResponseHead): { start?: number; end?: number; total?: number } {
  const [, first, last, total] =
    /^bytes[ =](?:(\d+)-(\d+)|\*)\/(\d+|\*)$/i.exec(headerText(headers, 'content-range') ?? '') ?? [];
  const lastByte = numberIn(last);
  return { start: numberIn(first), end: lastByte === undefined ? undefined : lastByte + 1, total: numberIn(total) };
}
