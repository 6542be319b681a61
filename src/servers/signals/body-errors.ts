import type { BodyError, Finding } from '../../job/signals.js';
import type { Spool } from '../../job/spool.js';
import { AnswerEnd, type MissingEnd } from './answer-end.js';
import { Documents, isExcerpt, replay, tailOf } from './documents.js';
import { isBare } from './envelopes.js';
import { bodyErrorOf, statusIn, textOf } from './error-status.js';
import { valuesAt } from './values-at.js';

interface Failure {
  at: string;
  is: RegExp;
  /** Where the details are, if not beside it. */
  error?: string;
  /** Where the vendor's code is its own, the status that it stands for. */
  status?: number;
  /** What else it must have, where the mark alone may be a model's verdict. */
  onlyWith?: string;
  /** Beside a result it is a remark. */
  onlyAlone?: boolean;
}

/** How a model's answer, or one event of it, says that it failed. The first that matches counts. */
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
/** A gateway's status for an answer that it could not get whole. */
export const NO_ANSWER_STATUS = 502;

function has(document: unknown, paths: readonly string[]): boolean {
  return paths.some((path) => valuesAt(document, path).some(Boolean));
}

function hasResult(document: unknown): boolean {
  const isFilled = (value: unknown): boolean =>
    Boolean(value) && (typeof value !== 'object' || Object.keys(Object(value)).length > 0);
  return RESULT_KEYS.some((path) => valuesAt(document, path).some(isFilled));
}

/** A success may have an `error` too: null, empty, with a code of 0, or a remark beside its result. */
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

/** The first failure in a language model's answer, streamed or not, or else the lack of its end. */
export function errorInAnswer(output: Spool): Finding | undefined {
  let bodyError: BodyError | undefined;
  let missing: MissingEnd | undefined;
  const end = new AnswerEnd();
  const reader: Documents = new Documents(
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
  // An excerpt may have lost the start of the last event.
  if (!missing || isExcerpt(output)) return undefined;
  if (!missing.isSure) return { doubt: `may be cut short, as ${missing.reason}` };
  return { bodyError: { status: NO_ANSWER_STATUS, text: `the answer is cut short: ${missing.reason}` } };
}

/** Any other stream may list the failures of something else, so only an error that it ends with is its own. */
export function errorAtEnd(output: Spool): Finding | undefined {
  let bodyError: BodyError | undefined;
  const reader = new Documents((document, event) => {
    bodyError = event === 'error' || isBare(document) ? failureIn(document, event) : undefined;
  });
  reader.write(tailOf(output));
  reader.end();
  return bodyError && { bodyError };
}
