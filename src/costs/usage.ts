import type { Tokens } from '../job/signals.js';
import { valuesAt } from '../servers/signals/values-at.js';

/** The JSON paths at which a response or an event has its token usage. The first that has a count is read. */
const USAGE_PATHS = [
  // OpenAI, Anthropic, Bedrock, Gemini, Groq
  ...['usage', 'response.usage', 'message.usage', 'metadata.usage', 'usageMetadata', 'x_groq.usage'],
  'amazon-bedrock-invocationMetrics',
  // Cohere, which bills fewer tokens than it counts
  ...['usage', 'delta.usage', 'meta', 'response.meta'].flatMap((place) => [`${place}.tokens`, `${place}.billed_units`]),
  // Ollama, Titan
  '',
];
/**
 * Each vendor's fields that add up to the input and the output. Cache writes count against a limit, and cache reads
 * don't.
 */
const VENDOR_FIELDS: ReadonlyArray<{ input: readonly string[]; output: readonly string[] }> = [
  { input: ['prompt_tokens'], output: ['completion_tokens'] },
  { input: ['input_tokens', 'cache_creation_input_tokens'], output: ['output_tokens'] },
  { input: ['promptTokenCount', 'toolUsePromptTokenCount'], output: ['candidatesTokenCount', 'thoughtsTokenCount'] },
  { input: ['inputTokens', 'cacheWriteInputTokens'], output: ['outputTokens'] },
  { input: ['inputTokenCount', 'inputTextTokenCount'], output: ['outputTokenCount'] },
  { input: [], output: ['results.*.tokenCount', 'totalOutputTextTokenCount'] },
  { input: ['prompt_token_count'], output: ['generation_token_count'] },
  { input: ['prompt_eval_count'], output: ['eval_count'] },
];
const TOTAL = ['total_tokens', 'totalTokenCount', 'totalTokens'];
const CACHE_READS = ['cache_read_input_tokens', 'cacheReadInputTokens'];
/**
 * Fields for reasoning tokens. OpenAI's output count includes them, and xAI's does not. The total shows which is the
 * case.
 */
const REASONING = ['completion_tokens_details.reasoning_tokens', 'output_tokens_details.reasoning_tokens'];
const NAMES = [
  ...VENDOR_FIELDS.flatMap(({ input, output }) => [...input, ...output]),
  ...TOTAL,
  ...CACHE_READS,
  ...REASONING,
];
/** The paths at which a response has a model's output. Embeddings have none of these, and no output to count. */
const OUTPUT_PATHS = ['choices.0', 'content.0', 'candidates.0', 'output.message', 'results.0.outputText', 'generation'];

function countAt(usage: object, name: string): number {
  if (!name.includes('.')) return Reflect.get(usage, name);
  return valuesAt(usage, name).reduce((sum: number, each) => sum + (typeof each === 'number' ? each : 0), 0);
}

/** The token counts in a usage object. Zeros are left out, since servers that don't count send zeros. */
function countsIn(usage: unknown): Array<[name: string, count: number]> {
  if (typeof usage !== 'object' || usage === null) return [];
  return NAMES.map((name): [string, number] => [name, countAt(usage, name)]).filter(
    ([, count]) => Number.isFinite(count) && count > 0,
  );
}

/**
 * Collects the token usage from a language model's response, or from the events of its stream. Events' counts are
 * cumulative, so the last one wins.
 */
export class Usage {
  private readonly counts = new Map<string, number>();
  private hasWritten = false;

  add(document: unknown): void {
    this.hasWritten ||= OUTPUT_PATHS.some((path) => valuesAt(document, path).some(Boolean));
    for (const place of USAGE_PATHS) {
      const counts = countsIn(valuesAt(document, place)[0]);
      for (const [name, count] of counts) this.counts.set(name, count);
      if (counts.length > 0) return;
    }
  }

  /** Whether the input count is missing. Every prompt has some input, so zero means that it was not counted. */
  get lacksInput(): boolean {
    return this.tokens?.input === 0 && this.sum(CACHE_READS) === 0;
  }

  /** Whether the model produced output, but neither an output count nor a total was found. */
  get lacksOutput(): boolean {
    return this.hasWritten && this.tokens?.output === 0 && this.sum(TOTAL) === 0;
  }

  get tokens(): Tokens | undefined {
    if (this.counts.size === 0) return undefined;
    // Use the first vendor's fields that have a count, since some servers repeat a count under two vendors' names.
    const countOf = (kind: 'input' | 'output'): number =>
      VENDOR_FIELDS.map((names) => this.sum(names[kind])).find(Boolean) ?? 0;
    const [input, written] = [countOf('input'), countOf('output')];
    const total = Math.max(input + written, ...TOTAL.map((name) => this.sum([name])));
    const output = written + (input > 0 && input + written + this.sum(REASONING) <= total ? this.sum(REASONING) : 0);
    return { total, input: input || total - output, output };
  }

  private sum(names: readonly string[]): number {
    return names.reduce((all, name) => all + (this.counts.get(name) ?? 0), 0);
  }
}
