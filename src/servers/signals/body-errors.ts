import type { BodyError } from '../../job/signals.js';
import type { Spool } from '../../job/spool.js';
import { Documents, replay, tailOf } from './documents.js';
import { parsed, valuesAt } from './values-at.js';

/** How a model's answer, or one event of it, says that it failed. `error` is where the details are, if not beside it. */
const FAILURES: ReadonlyArray<{ at: string; is: RegExp; error?: string }> = [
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
];

/** The status that an error of this name has when it is not inside a 200. The first that matches counts. */
const STATUSES: ReadonlyArray<readonly [name: RegExp, status: number]> = [
  [/rate.?limit|too.?many.?requests|throttling|resource.?exhausted|insufficient_quota|slow.?down/i, 429],
  [/overloaded|insufficient_system_resource/i, 529],
  [/^(service.?)?unavailable/i, 503],
  [/^timeout|timeoutException|deadline.?exceeded/i, 504],
  [/^(api|server)_error|^internal|modelStreamError/i, 500],
  [/^authentication_error|^unauthenticated|^invalid_api_key/i, 401],
  [/^permission.?(error|denied)/i, 403],
  [/^invalid_request_error|^invalid.?argument/i, 400],
];
/** An error that says nothing of its kind is taken for the job's own. */
const UNKNOWN_STATUS = 400;
const CODE_KEYS = ['code', 'status', 'status_code', 'type', 'error_type', 'finish_reason'];
const RESULT_KEYS = ['choices', 'content', 'output', 'candidates', 'response', 'data', 'embeddings', 'message.content'];
/** What may stand beside `error` in a body that is nothing but an error. */
const ENVELOPE_KEY = /^(error(_?details?)?|type|(request|user|trace)_?id)$/i;
const LONGEST_ERROR = 16 << 10;

function statusIn(error: unknown): number | undefined {
  const codes = CODE_KEYS.flatMap((key) => valuesAt(error, key)).map(textOf);
  const status = codes.find((code) => /^[45]\d\d$/.test(code));
  return status ? Number(status) : STATUSES.find(([name]) => codes.some((code) => name.test(code)))?.[1];
}

function textOf(value: unknown): string {
  return typeof value === 'string' || typeof value === 'number' ? String(value) : '';
}

function has(document: unknown, paths: readonly string[]): boolean {
  return paths.some((path) => valuesAt(document, path).some(Boolean));
}

/** A success may have an `error` too: null, empty, with a code of 0, or a remark beside its result. */
function ownErrorOf(document: unknown): unknown {
  const [error] = valuesAt(document, 'error');
  if (typeof error === 'string') return error && !has(document, RESULT_KEYS) ? document : undefined;
  const isFine = /^(0|200)$/.test(textOf(valuesAt(error, 'code')[0])) && has(document, RESULT_KEYS);
  return !isFine && has(error, ['message', 'code', 'type']) ? error : undefined;
}

function failureIn(document: unknown, event: string | undefined): unknown {
  const row = FAILURES.find(({ at, is }) => valuesAt(document, at).some((value) => is.test(textOf(value))));
  const error = (row?.error && valuesAt(document, row.error).find(Boolean)) || ownErrorOf(document);
  if (error || !row) return error || (event === 'error' ? document || 'error' : undefined);
  return valuesAt(document, 'choices.*').find((choice) => statusIn(choice)) ?? document;
}

function bodyErrorOf(error: unknown, status = UNKNOWN_STATUS): BodyError {
  const isWrapped = valuesAt(error, 'error').length > 0;
  return { status, text: JSON.stringify(isWrapped ? error : { error }).slice(0, LONGEST_ERROR) };
}

/** The first failure in a language model's answer, streamed or not. */
export function errorInAnswer(output: Spool): BodyError | undefined {
  let error: unknown;
  const onDocument = (document: unknown, event?: string): void => {
    error ??= failureIn(document, event);
  };
  replay(output, new Documents(onDocument));
  return error === undefined ? undefined : bodyErrorOf(error, statusIn(error));
}

function isBare(document: unknown): boolean {
  return Object.keys(Object(document)).every((key) => ENVELOPE_KEY.test(key));
}

/** Any other stream may list the failures of something else, so only an error that it ends with is its own. */
export function errorAtEnd(output: Spool): BodyError | undefined {
  let error: unknown;
  const reader = new Documents((document, event) => {
    error = event === 'error' || isBare(document) ? failureIn(document, event) : undefined;
  });
  reader.write(tailOf(output));
  reader.end();
  return error === undefined ? undefined : bodyErrorOf(error, statusIn(error));
}

/**
 * Any other response may be a record of something else's failure. So it must be nothing but an error, and one that has
 * a status or a known name.
 */
export function bareErrorIn(text: string): BodyError | undefined {
  const document = parsed(text);
  const [error] = valuesAt(document, 'error');
  const status = statusIn(error);
  return status !== undefined && isBare(document) ? bodyErrorOf(error, status) : undefined;
}
