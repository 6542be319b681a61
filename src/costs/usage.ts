import { isJsonObject, type JsonObject } from '../input/fields.js';
import type { Tokens } from '../job/signals.js';
import { valueAt } from '../picking/path.js';

/** Where a response or an event has its usage: OpenAI's chat and responses, Anthropic, Gemini. */
const PLACES = ['usage', 'response.usage', 'message.usage', 'usageMetadata'];
/** What adds up to each count. Anthropic's cache writes count against a limit, and its cache reads don't. */
const INPUT = [
  'prompt_tokens',
  'input_tokens',
  'cache_creation_input_tokens',
  'promptTokenCount',
  'toolUsePromptTokenCount',
];
const OUTPUT = ['completion_tokens', 'output_tokens', 'candidatesTokenCount', 'thoughtsTokenCount'];
const TOTAL = ['total_tokens', 'totalTokenCount'];

/** Gathers the usage from a response, or from the events of a stream. Their counts are cumulative, so the last holds. */
export class Usage {
  private readonly counts = new Map<string, number>();

  add(document: unknown): void {
    const usage = PLACES.map((place) => valueAt(document, place, true)).find(isJsonObject);
    for (const [name, count] of Object.entries<unknown>((usage as JsonObject | undefined) ?? {}))
      if (typeof count === 'number' && count >= 0 && Number.isFinite(count)) this.counts.set(name, count);
  }

  get tokens(): Tokens | undefined {
    const { counts } = this;
    // Some servers give both OpenAI's and Anthropic's names.
    const isTwin = (name: string): boolean => counts.has('prompt_tokens') && /^(input|output|cache)_/.test(name);
    const sum = (names: readonly string[]): number =>
      names.reduce((all, name) => all + (isTwin(name) ? 0 : (counts.get(name) ?? 0)), 0);
    if (![...INPUT, ...TOTAL].some((name) => counts.has(name))) return undefined;
    const [input, output] = [sum(INPUT), sum(OUTPUT)];
    const total = Math.max(sum(TOTAL), input + output);
    return { total, input: input || total - output, output };
  }
}
