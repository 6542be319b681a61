import type { Attempt } from '../job/attempt.js';
import { UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { Verdict } from './classify.js';
import { type CodeRange, coversCode, parseCodeRange, type RetryOn } from './retry-on.js';

interface Acceptance {
  accept?: readonly CodeRange[];
  retryOn?: RetryOn;
}

/** The exit codes of a command that could not be run. */
const NOT_RUN = [126, 127];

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
 * Whether `--accept` makes a result of an error status, a redirect or an exit code. A range such as `4xx` is not meant
 * to hide a rate limit, a missing program or what `--retry-on` names, so those count only if their code is named alone.
 */
export function isAccepted({ accept, retryOn }: Acceptance, attempt: Attempt, verdict: Verdict): boolean {
  const { reply, exit, fault } = attempt;
  const code = reply?.status ?? exit?.code;
  if (!accept || fault || !code || (reply && (code < 300 || code === 304))) return false;
  if (verdict.kind === 'refused' && !reply) return false;
  const mayBeLimit = verdict.kind !== 'ok' && verdict.refusal !== undefined;
  const mustBeNamed =
    mayBeLimit || (retryOn !== undefined && coversCode(retryOn, code)) || (!reply && NOT_RUN.includes(code));
  return accept.some(([from, to]) => code >= from && code <= to && (from === to || !mustBeNamed));
}
