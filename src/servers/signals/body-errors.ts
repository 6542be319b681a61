// Finds errors inside a successful response: in a language model's answer, or at the end of any other stream.

import type { BodyError, BodyFinding } from '../../job/signals.js';
import type { Spool } from '../../job/spool.js';
import { AnswerEnd, type MissingEnd } from './answer-end.js';
import { DocumentReader, isExcerpt, replay, tailOf } from './documents.js';
import { isOnlyError } from './envelopes.js';
import { bodyErrorOf, statusIn, textOf } from './error-status.js';
import { valuesAt } from './values-at.js';

/** A pattern that marks a failure: the value at the JSON path `at` matches `is`. */
interface Failure {
  at: string;
  is: RegExp;
  /** The path of the error's details, if they are not next to the value at `at`. */
  error?: string;
  /** The HTTP status that the error stands for, if the vendor uses codes of its own. */
  status?: number;
  /** A path that must have a value too, if the value at `at` alone could be the model's own output. */
  onlyWith?: string;
  /** The pattern counts only if the document has no result. Beside a result, the match is only a remark. */
  onlyAlone?: boolean;
}

/** The ways in which a model's answer, or one event of it, says that it failed. The first match counts. */
const FAILURES: readonly Failure[] = [
  // OpenAI's responses and assistants
  { at: 'type', is: /^response\.(failed|error)$/, error: 'response.error' },
  { at: 'status', is: /^failed$/, error: 'last_error' },
  // Anthropic and OpenAI; vLLM and Mistral
  { at: 'type', is: /^error$/ },
  { at: 'object', is: /^error$/ },
  // OpenRouter, DeepSeek
  { at: 'choices.*.finish_reason', is: /^(error|insufficient_system_resource)$/, error: 'choices.*.error' },
  { at: 'choices.*.error.message', is: /./, error: 'choices.*.error' },
  // Cohere
  { at: 'finish_reason', is: /^(ERROR|ERROR_LIMIT|TIMEOUT)$/ },
  { at: 'delta.finish_reason', is: /^(ERROR|TIMEOUT)$/, error: 'delta' },
  // MiniMax
  { at: 'base_resp.status_code', is: /^[1-9]/, error: 'base_resp' },
  // Cloudflare
  { at: 'errors.*.code', is: /^(3036|3040)$/, error: 'errors.*', status: 429, onlyAlone: true },
  { at: 'success', is: /^false$/, error: 'errors.*', onlyWith: 'errors.0', onlyAlone: true },
  // Baidu
  { at: 'error_code', is: /^(?!200$)[1-9]/, onlyWith: 'error_msg', onlyAlone: true },
  // Gemini
  { at: 'promptFeedback.blockReason', is: /./, error: 'promptFeedback', onlyAlone: true },
];
const RESULT_KEYS = [
  ...['choices', 'content', 'output', 'candidates', 'response', 'data', 'embeddings', 'message.content'],
  'result',
];
/** The status for a truncated answer: 502, as a gateway would give. */
export const NO_ANSWER_STATUS = 502;

function has(document: unknown, paths: readonly string[]): boolean {
  return paths.some((path) => valuesAt(document, path).some(Boolean));
}

function hasResult(document: unknown): boolean {
  const isFilled = (value: unknown): boolean =>
    Boolean(value) && (typeof value !== 'object' || Object.keys(Object(value)).length > 0);
  return RESULT_KEYS.some((path) => valuesAt(document, path).some(isFilled));
}

/**
 * The document's top-level `error`, if it is a real one. A success may have an `error` too: null, empty, with a code of
 * 0, or a remark next to its result.
 */
function ownErrorOf(document: unknown): unknown {
  const [error] = valuesAt(document, 'error');
  if (typeof error === 'string') return error && !has(document, RESULT_KEYS) ? document : undefined;
  const isFine = /^(0|200)$/.test(textOf(valuesAt(error, 'code')[0])) && has(document, RESULT_KEYS);
  return !isFine && has(error, ['message', 'code', 'type']) ? error : undefined;
}

function failureIn(document: unknown, event: string | undefined): BodyError | undefined {
  const row = FAILURES.find(
    ({ at, is, onlyWith, onlyAlone }) =>
      valuesAt(document, at).some((value) => is.test(value === false ? 'false' : textOf(value))) &&
      (!onlyWith || has(document, [onlyWith])) &&
      !(onlyAlone && hasResult(document)),
  );
  const error = (row?.error && valuesAt(document, row.error).find(Boolean)) || ownErrorOf(document);
  if (error) return bodyErrorOf(error, row?.status);
  if (row) return bodyErrorOf(valuesAt(document, 'choices.*').find((choice) => statusIn(choice)) ?? document);
  return event === 'error' ? bodyErrorOf(document || 'error') : undefined;
}

/**
 * Finds the first failure in a language model's answer, streamed or not. Failing that, checks whether the answer is
 * truncated.
 */
export function errorInAnswer(output: Spool): BodyFinding | undefined {
  let bodyError: BodyError | undefined;
  let missing: MissingEnd | undefined;
  const end = new AnswerEnd();
  const reader: DocumentReader = new DocumentReader(
    (document, event) => {
      bodyError ??= failureIn(document, event);
      end.add(document);
    },
    () => {
      missing = end.missing(reader.isEventStream);
    },
    (text, event) => end.addText(text, event),
  );
  replay(output, reader);
  if (bodyError) return { bodyError };
  // An excerpt may have lost the start of the last event, so it can't show truncation.
  if (!missing || isExcerpt(output)) return undefined;
  if (!missing.isSure) return { warning: `may be cut short, as ${missing.reason}` };
  return { bodyError: { status: NO_ANSWER_STATUS, text: `the answer is cut short: ${missing.reason}` } };
}

/**
 * Finds an error at the very end of a stream that is not a model's answer. Earlier errors are ignored, since such a
 * stream may list the failures of something else.
 */
export function errorAtEnd(output: Spool): BodyFinding | undefined {
  let bodyError: BodyError | undefined;
  const reader = new DocumentReader((document, event) => {
    bodyError = event === 'error' || isOnlyError(document) ? failureIn(document, event) : undefined;
  });
  reader.write(tailOf(output));
  reader.end();
  return bodyError && { bodyError };
}
