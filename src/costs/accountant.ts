import { type Bill, type Pricing, type Settlement, TOKEN_COSTS } from '../engine/pricing.js';
import type { Attempt, Reply, Tap } from '../job/attempt.js';
import type { Prompt } from '../job/prompt.js';
import { statusOf, type Tokens } from '../job/signals.js';
import { burstOf, type Counter } from '../limiter/counter.js';
import type { Limit } from '../limiter/limit.js';
import { valueAt } from '../picking/path.js';
import { AnswerEnd } from '../servers/signals/answer-end.js';
import { DocumentReader, replay } from '../servers/signals/documents.js';
import { headerText } from '../servers/signals/header-values.js';
import type { Clock } from '../support/clock.js';
import { HEADER } from '../support/header-prefix.js';
import { decompressingTap } from './decompressing-tap.js';
import { TokenEstimator } from './estimator.js';
import { Usage } from './usage.js';

export interface AccountantOptions {
  clock: Clock;
  /** Called when a response has reported its usage. `counted` is what the server is assumed to have charged for it. */
  onUsage?(used: Tokens, counted: Tokens): void;
  onNotice?(message: string): void;
}

/** What is known about one model at one origin. */
interface Model {
  estimator: TokenEstimator;
  /** How often a refusal has shown that the server does not refund unused `max_tokens`. */
  refundFailures: number;
  /** Until this time, unused `max_tokens` is not refunded. */
  noRefundsUntil: number;
  /**
   * The latest settlements that refunded unused `max_tokens`. They are redone if the server turns out not to refund it.
   */
  refunds: Array<{ until: number; tokens: number; redo(): void }>;
}

const MAX_MODELS = 1000;
const MAX_REFUNDS = 10_000;
const MAX_READ_BYTES = 128 << 20;
/** Matches a refusal that is about the number of requests, and so says nothing about tokens. */
const NAMES_REQUESTS = /requests per|\bRP[MD]\b/i;
/** One refusal may be random, so refunding is tried again after this many windows, and then ever more rarely. */
const WINDOWS_WITHOUT_REFUNDS = 2;
/** A cost of more than this many windows is a server's mistake, and would block the limit practically forever. */
const MAX_WINDOWS_OWED = 1000;

/** Reads a cost from a number or a numeric string. Undefined if it is neither, or is negative. */
export function costIn(value: unknown): number | undefined {
  const number = typeof value === 'string' && /^\s*\d*\.?\d+\s*$/.test(value) ? Number(value) : value;
  return typeof number === 'number' && number >= 0 && Number.isFinite(number) ? number : undefined;
}

/**
 * Handles costs that are known only from the response. It estimates the tokens of a request to a language model before
 * the request is sent. Afterwards it settles the charge: it replaces the estimate with the reported usage, or with the
 * value at a limit's `settle=`.
 */
export class Accountant implements Pricing {
  private readonly models = new Map<string, Model>();
  private readonly said = new Set<string>();

  constructor(private readonly options: AccountantOptions) {}

  estimate(prompt: Prompt, origin: string): Tokens {
    return this.modelOf(prompt, origin).estimator.estimate(prompt);
  }

  /** Begins the settlement of one attempt. The attempt's charges are provisional until `end` is called. */
  open(bill: Bill): Settlement {
    const { permit } = bill;
    const close = permit.provisional(permit.charges.flatMap(({ counter }) => (limitOf(bill, counter) ? counter : [])));
    return {
      tap: (reply: Reply): Tap | undefined =>
        decompressingTap(headerText(reply.headers, 'content-encoding'), this.readerFor(bill, reply)),
      end: (attempt: Attempt): void => {
        this.read(bill, attempt);
        close();
      },
      refused: ({ error = '' }: Attempt): boolean => !NAMES_REQUESTS.test(error) && this.undoRefundsIfToBlame(bill),
    };
  }

  private read(bill: Bill, { reply, stdout, fault, value }: Attempt): void {
    if (value !== undefined) this.settle(bill, (limit) => costIn(limit.settle && valueAt(value, limit.settle)));
    // A request that was rejected with a 4xx has produced no output tokens.
    if (reply && statusOf(reply) >= 400 && statusOf(reply) < 500)
      this.settle(bill, (limit) => (limit.cost === 'output_tokens' && bill.estimated.includes(limit) ? 0 : undefined));
    if (!stdout || fault || stdout.size > MAX_READ_BYTES) return;
    replay(stdout, this.readerFor(bill, reply));
  }

  /** A reader for the response's body, which settles the costs when the body ends. */
  private readerFor(bill: Bill, reply: Reply | undefined): Tap {
    const { prompt, settled } = bill;
    const [usage, costs] = [new Usage(), new Map<Limit, number | undefined>()];
    const inBody = settled.filter(({ settle }) => !settle?.startsWith(HEADER));
    for (const limit of settled.filter((each) => !inBody.includes(each)))
      costs.set(limit, costIn(reply && headerText(reply.headers, limit.settle?.slice(HEADER.length).toLowerCase())));
    this.settle(bill, (limit) => costs.get(limit));
    const end = prompt && new AnswerEnd();
    const onDocument = (document: unknown): void => {
      if (prompt) usage.add(document);
      end?.add(document);
      for (const limit of inBody) costs.set(limit, costIn(valueAt(document, limit.settle ?? '')) ?? costs.get(limit));
    };
    const onEnd = (): void => {
      const tokens = usage.lacksOutput ? undefined : usage.tokens;
      // An answer that broke off has reported only part of its usage, so its estimate stays charged.
      const isBroken = reply?.signals.bodyError || end?.missing(reader.isEventStream)?.isSure;
      if (prompt && tokens && !isBroken) this.settleTokens(bill, prompt, tokens, usage.lacksInput);
      this.settle(bill, (limit) => costs.get(limit));
      if (reply && statusOf(reply) >= 300) return;
      if (!tokens && bill.estimated.some(({ settle }) => !settle))
        this.sayOnce(
          `a response gave ${usage.lacksOutput ? 'no count of its output' : 'no usage, or only zeros'}, so its estimate stays charged. ${usageHint(bill, reply)}`,
        );
      for (const limit of settled)
        if (costs.get(limit) === undefined)
          this.sayOnce(`a response had no number at ${limit.settle}, so its charge to ${limit.text} stands`);
    };
    const reader: DocumentReader = new DocumentReader(onDocument, onEnd, (text, event) => end?.addText(text, event));
    return reader;
  }

  private settleTokens(bill: Bill, prompt: Prompt, reported: Tokens, lacksInput: boolean): void {
    const { clock, onUsage } = this.options;
    const { estimator, refunds } = this.modelOf(prompt, originOf(bill));
    const estimated = bill.estimated.filter(({ settle }) => !settle);
    const { input } = lacksInput ? estimator.estimate(prompt) : reported;
    const used = { ...reported, input, total: Math.max(reported.total, input + reported.output) };
    const redo = (): void => {
      const counted = estimator.counted(prompt, used);
      this.settle(bill, (limit) =>
        estimated.includes(limit) ? counted[TOKEN_COSTS.get(limit.cost) ?? 'total'] : undefined,
      );
    };
    estimator.learn(prompt, reported, lacksInput);
    onUsage?.(reported, estimator.counted(prompt, used));
    redo();
    const tokens = prompt.reservesMaxTokens && !estimator.chargesMaxTokens ? (prompt.maxTokens ?? 0) - used.total : 0;
    const periodMs = Math.max(0, ...estimated.filter(({ cost }) => cost === 'tokens').map((limit) => limit.periodMs));
    while (refunds.length >= MAX_REFUNDS || (refunds[0]?.until ?? Number.POSITIVE_INFINITY) < clock.now())
      refunds.shift();
    if (tokens > 0 && periodMs > 0) refunds.push({ until: bill.permit.grantedAt + periodMs, tokens, redo });
  }

  /**
   * Called on a refusal. If our count had room, but would have had none without our refunds of unused `max_tokens`, the
   * server must charge all of `max_tokens`. The refunds are then undone, and the result is true.
   */
  private undoRefundsIfToBlame(bill: Bill): boolean {
    const { prompt, permit, estimated } = bill;
    if (!prompt) return false;
    const model = this.modelOf(prompt, originOf(bill));
    const { estimator, refunds } = model;
    const tokens = refunds.reduce((sum, each) => sum + (each.until > permit.grantedAt ? each.tokens : 0), 0);
    const isOver = permit.charges.some(
      ({ counter }, index) =>
        estimated.some(({ cost, text }) => cost === 'tokens' && text === counter.limit) &&
        counter.kind !== 'gap' &&
        (permit.readings[index]?.used ?? 0) + tokens > burstOf(counter),
    );
    if (tokens === 0 || !isOver) return false;
    const periodMs = Math.max(...estimated.map((limit) => limit.periodMs));
    model.noRefundsUntil = this.options.clock.now() + WINDOWS_WITHOUT_REFUNDS * 8 ** model.refundFailures++ * periodMs;
    estimator.chargesMaxTokens = true;
    for (const { redo } of refunds.splice(0)) redo();
    if (model.refundFailures > 1)
      this.sayOnce(
        `${prompt.model ?? 'the server'} counts all of max_tokens, used or not, so a lower one would let more requests through`,
      );
    return true;
  }

  private settle(bill: Bill, costOf: (limit: Limit) => number | undefined): void {
    bill.permit.settle(({ counter }) => {
      const limit = limitOf(bill, counter);
      const cost = limit && costOf(limit);
      return cost === undefined ? undefined : Math.min(cost, MAX_WINDOWS_OWED * counter.count);
    });
  }

  private modelOf({ model }: Prompt, origin: string): Model {
    const key = `${origin} ${model?.slice(0, 100)}`;
    const known = this.models.get(key) ?? {
      estimator: new TokenEstimator(),
      refundFailures: 0,
      noRefundsUntil: 0,
      refunds: [],
    };
    if (!this.models.has(key) && this.models.size >= MAX_MODELS)
      this.models.delete(this.models.keys().next().value as string);
    this.models.set(key, known);
    known.estimator.chargesMaxTokens &&= this.options.clock.now() < known.noRefundsUntil;
    return known;
  }

  private sayOnce(message: string): void {
    if (this.said.has(message) || this.said.size >= MAX_MODELS) return;
    this.said.add(message);
    this.options.onNotice?.(message);
  }
}

function limitOf({ settled, estimated }: Bill, counter: Counter): Limit | undefined {
  return [...settled, ...estimated].find(({ text }) => text === counter.limit);
}

function usageHint({ task }: Bill, reply: Reply | undefined): string {
  const isStream = /event-stream/i.test(headerText(reply?.headers ?? {}, 'content-type') ?? '');
  return isStream && task.kind === 'http' && /\/completions(\?|$)/.test(task.url)
    ? 'A stream of OpenAI\'s needs "stream_options": {"include_usage": true}'
    : 'If it has the count under another name, add settle=PATH to the limit';
}

function originOf({ task }: Bill): string {
  return task.kind === 'http' ? task.origin : '';
}
