import { UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';

/** A range of HTTP statuses or exit codes, with both ends included. */
export type CodeRange = readonly [from: number, to: number];

/** The parsed `--retry-on`: the failures that are worth another attempt. `ranges` holds HTTP statuses or exit codes. */
export interface RetryOn {
  ranges: readonly CodeRange[];
  timeout: boolean;
  network: boolean;
}

/** Reads `404`, `500-504` or `5xx`. Undefined for anything else. */
export function parseCodeRange(word: string): CodeRange | undefined {
  const [, from, to = from] = /^(\d{1,3})(?:-(\d{1,3}))?$/.exec(word.replace(/^([1-5])xx$/, '$100-$199')) ?? [];
  return from === undefined || Number(from) > Number(to) || Number(to) > 599 ? undefined : [Number(from), Number(to)];
}

export function parseRetryOn(text: string): RetryOn {
  const words = text
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  const codes = words.filter((word) => word !== 'timeout' && word !== 'network');
  const ranges = (words.length > 0 ? codes : [text]).map((word) => {
    const range = parseCodeRange(word);
    if (range) return range;
    throw new UsageError(
      `${quote(word)} is not a status, an exit code, timeout or network. Write a list like 429,5xx,timeout.`,
    );
  });
  return { ranges, timeout: words.includes('timeout'), network: words.includes('network') };
}

export function coversCode({ ranges }: RetryOn, code: number): boolean {
  return ranges.some(([from, to]) => code >= from && code <= to);
}

/** Whether a 2xx or 3xx is to be retried. A range that begins below 200, like 1-255, is meant for exit codes. */
export function rejectsStatus(retryOn: RetryOn | undefined, status: number): boolean {
  return status < 400 && retryOn?.ranges.some(([from, to]) => from >= 200 && status >= from && status <= to) === true;
}

export const HTTP_RETRY_ON: RetryOn = parseRetryOn('408,425,429,500,502-504,520-524,529,timeout,network');
/** Leaves out 126 and 127, which mean that the command can't be run at all. */
export const COMMAND_RETRY_ON: RetryOn = parseRetryOn('1-125,128-255,timeout');
