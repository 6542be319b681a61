// Strict stand-ins for language-model APIs. They count as their vendors say that they do, with a tokenizer of their own.
import type { ServerResponse } from 'node:http';
import { seededRandom } from './strict-policy.js';
import { listen, type TestServer } from './strict-server.js';

export type Vendor = 'openai' | 'anthropic' | 'gemini';

export interface ModelOptions {
  vendor: Vendor;
  /** Tokens in a window: OpenAI's one figure, Anthropic's input and output, Gemini's input. */
  limit: number;
  outputLimit?: number;
  windowMs: number;
  sendsHeaders?: boolean;
  /** OpenAI does not say whether what a request did not use of `max_tokens` comes back. */
  givesBack?: boolean;
}

export interface ModelServer extends TestServer {
  /** `shortestMs` is from the first request to the last, had none been refused and the quota never idle. */
  score(): { accepted: number; refused: number; spanMs: number; shortestMs: number };
}

const USUAL_ANSWER = 100;
export const MAX_TOKENS = 5 * USUAL_ANSWER;
const WORDS = ['a', 'the', 'limit', 'request', 'throughput', 'of', 'quota', 'window'];

export function tokensIn(text: string): number {
  return text.split(' ').reduce((sum, word) => sum + Math.ceil(word.length / 5), 7);
}

/** Lines of a batch file. Prompts and answers both vary tenfold. A prompt says how long its answer is to be. */
export function batchOf(
  vendor: Vendor,
  count: number,
  stream: boolean,
  seed = 1,
): Array<{ url: string; body: object }> {
  const random = seededRandom(seed);
  return Array.from({ length: count }, () => {
    const words = Array.from(
      { length: Math.round(30 * 10 ** random()) },
      () => WORDS[Math.floor(random() * WORDS.length)],
    );
    const content = `${Math.round(0.256 * USUAL_ANSWER * 10 ** random())} ${words.join(' ')}`;
    if (vendor === 'gemini') {
      const body = { contents: [{ parts: [{ text: content }] }], generationConfig: { maxOutputTokens: MAX_TOKENS } };
      return { url: `/v1beta/models/m:${stream ? 'streamGenerateContent?alt=sse' : 'generateContent'}`, body };
    }
    const usage = stream && vendor === 'openai' ? { stream_options: { include_usage: true } } : {};
    const body = { model: 'm', max_tokens: MAX_TOKENS, messages: [{ role: 'user', content }], stream, ...usage };
    return { url: vendor === 'openai' ? '/v1/chat/completions' : '/v1/messages', body };
  });
}

class Bucket {
  spent = 0;
  private left: number;
  private at = performance.now();

  constructor(
    readonly size: number,
    private readonly windowMs: number,
  ) {
    this.left = size;
  }

  get level(): number {
    const now = performance.now();
    this.left = Math.min(this.size, this.left + ((now - this.at) * this.size) / this.windowMs);
    this.at = now;
    return this.left;
  }

  get shortestMs(): number {
    return (Math.max(0, this.spent - this.size) * this.windowMs) / this.size;
  }

  take(tokens: number): void {
    this.left = Math.min(this.size, this.level - tokens);
    this.spent += tokens;
  }

  msUntil(level: number): number {
    return Math.ceil((Math.max(0, level - this.level) * this.windowMs) / this.size);
  }
}

function eventsOf(vendor: Vendor, input: number, output: number): { whole: object; events: object[] } {
  const text = 'word '.repeat(output);
  if (vendor === 'gemini') {
    const part = (count: number): object => ({
      candidates: [{ content: { parts: [{ text }] } }],
      usageMetadata: { promptTokenCount: input, candidatesTokenCount: count, totalTokenCount: input + count },
    });
    return { whole: part(output), events: [part(1), part(output)] };
  }
  if (vendor === 'openai') {
    const usage = { prompt_tokens: input, completion_tokens: output, total_tokens: input + output };
    const events = [
      { choices: [{ index: 0, delta: { content: text } }], usage: null },
      { choices: [], usage },
    ];
    return { whole: { choices: [{ message: { content: text } }], usage }, events };
  }
  const message = (count: number): object => ({
    type: 'message',
    content: [{ type: 'text', text }],
    usage: { input_tokens: input, output_tokens: count },
  });
  const events = [
    { type: 'message_start', message: message(1) },
    { type: 'message_delta', delta: {}, usage: { output_tokens: output } },
    { type: 'message_stop' },
  ];
  return { whole: message(output), events };
}

function writeEvents(response: ServerResponse, events: readonly object[]): void {
  for (const event of events)
    response.write(`${'type' in event ? `event: ${event.type}\n` : ''}data: ${JSON.stringify(event)}\n\n`);
}

export async function startModel(options: ModelOptions): Promise<ModelServer> {
  const { vendor, limit, outputLimit = limit, windowMs, sendsHeaders, givesBack } = options;
  const [main, outputs] = [new Bucket(limit, windowMs), new Bucket(outputLimit, windowMs)];
  const log: Array<{ at: number; input: number }> = [];
  const times: number[] = [];
  let refused = 0;

  function headersNow(): Record<string, string> {
    const named = (name: (part: string) => string, bucket: Bucket, reset: string): Record<string, string> => ({
      [name('limit')]: `${bucket.size}`,
      [name('remaining')]: `${Math.max(0, Math.floor(bucket.level))}`,
      [name('reset')]: reset,
    });
    const fullAt = (bucket: Bucket): string =>
      new Date(Math.ceil((Date.now() + bucket.msUntil(bucket.size)) / 1000) * 1000).toISOString();
    if (!sendsHeaders || vendor === 'gemini') return {};
    if (vendor === 'openai') return named((part) => `x-ratelimit-${part}-tokens`, main, `${main.msUntil(limit)}ms`);
    return {
      ...named((part) => `anthropic-ratelimit-input-tokens-${part}`, main, fullAt(main)),
      ...named((part) => `anthropic-ratelimit-output-tokens-${part}`, outputs, fullAt(outputs)),
    };
  }

  /** Gemini's window slides. */
  function admits(charged: number, now: number): boolean {
    if (vendor !== 'gemini') return main.level >= charged && outputs.level > 0;
    while ((log[0]?.at ?? now) <= now - windowMs) log.shift();
    return log.reduce((sum, { input }) => sum + input, charged) <= limit;
  }

  const server = await listen(async (request, response) => {
    const body = JSON.parse(Buffer.concat(await request.toArray()).toString());
    const text: string = body.messages?.[0].content ?? body.contents[0].parts[0].text;
    const [input, output, now] = [tokensIn(text), Number.parseInt(text, 10), performance.now()];
    const charged = vendor === 'openai' ? Math.max(body.max_tokens, Math.ceil(text.length / 4)) : input;
    if (!admits(charged, now)) {
      refused += 1;
      const wait = sendsHeaders && vendor !== 'gemini' ? { 'retry-after': '1' } : {};
      return void response.writeHead(429, { ...headersNow(), ...wait }).end('{"error":{"message":"too many tokens"}}');
    }
    times.push(now);
    log.push({ at: now, input });
    main.take(charged);
    const { whole, events } = eventsOf(vendor, input, output);
    const isStream = body.stream === true || request.url?.includes('alt=sse');
    response.writeHead(200, { ...headersNow(), 'content-type': isStream ? 'text/event-stream' : 'application/json' });
    if (isStream) writeEvents(response, events.slice(0, 1));
    setTimeout(() => {
      if (vendor === 'anthropic') outputs.take(output);
      if (givesBack) main.take(input + output - charged);
      if (isStream) writeEvents(response, events.slice(1));
      response.end(isStream ? (vendor === 'openai' ? 'data: [DONE]\n\n' : '') : JSON.stringify(whole));
    }, 20 + output);
  });
  const score = (): ReturnType<ModelServer['score']> => ({
    accepted: times.length,
    refused,
    spanMs: (times.at(-1) ?? 0) - (times[0] ?? 0),
    shortestMs:
      vendor === 'gemini'
        ? (Math.ceil(main.spent / limit) - 1) * windowMs
        : Math.max(main.shortestMs, outputs.shortestMs),
  });
  return { ...server, score };
}
