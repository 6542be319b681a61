import type { Attempt } from '../job/attempt.js';
import { UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { Verdict } from './classify.js';
import { type CodeRange, parseCodeRange } from './retry-on.js';

/** Parses `--accept`: the HTTP statuses or exit codes that count as results. */
export function parseAccept(text: string): CodeRange[] {
  const words = text.split(/[\s,]+/).filter(Boolean);
  return (words.length > 0 ? words : [text]).map((word) => {
    const range = parseCodeRange(word.toLowerCase());
    if (!range) throw new UsageError(`${quote(word)} is not a status or an exit code. Write a list like 404,410.`);
    return range;
  });
}

/**
 * Whether `--accept` makes a result of an error status, a redirect or an exit code. A refusal is accepted only if its
 * status is named by itself, since `4xx` is not meant to turn a rate limit into a result.
 */
export function isAccepted(accept: readonly CodeRange[] | undefined, attempt: Attempt, verdict: Verdict): boolean {
  const { reply, exit, fault } = attempt;
  const code = reply?.status ?? exit?.code;
  if (!accept || fault || !code || (reply && (code < 300 || code === 304))) return false;
  if (verdict.kind === 'refused')
    return reply !== undefined && accept.some(([from, to]) => from === code && to === code);
  return accept.some(([from, to]) => code >= from && code <= to);
}
