import type { Tokens } from '../job/signals.js';
import { valuesAt } from '../servers/signals/values-at.js';

/** Where a response or an event has its usage. The first place that has a count is read. */
const PLACES = [
  // OpenAI, Anthropic, Bedrock, Gemini, Groq
  ...['usage', 'response.usage', 'message.usage', 'metadata.usage', 'usageMetadata', 'x_groq.usage'],
  'amazon-bedrock-invocationMetrics',
  // Cohere, which bills fewer tokens than it counts
  ...['usage', 'delta.usage', 'meta', 'response.meta'].flatMap((place) => [`${place}.tokens`, `${place}.billed_units`]),
  // Ollama, Titan
  '',
];
/** What adds up to each count, by vendor. Cache writes count against a limit, and cache reads don't. */
const VOCABULARIES: ReadonlyArray<{ input: readonly string[]; output: readonly string[] }> = [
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
/** OpenAI's count of the output includes these, and xAI's does not. The total tells which. */
const REASONING = ['completion_tokens_details.reasoning_tokens', 'output_tokens_details.reasoning_tokens'];
const NAMES = [
  ...VOCABULARIES.flatMap(({ input, output }) => [...input, ...output]),
  ...TOTAL,
  ...CACHE_READS,
  ...REASONING,
];
/** Where a response has what a model wrote. Embeddings have none of these, and no output to count. */
const WRITTEN = ['choices.0', 'content.0', 'candidates.0', 'output.message', 'results.0.outputText', 'generation'];

function countAt(usage: object, name: string): number {
  if (!name.includes('.')) return Reflect.get(usage, name);
  return valuesAt(usage, name).reduce((sum: number, each) => sum + (typeof each === 'number' ? each : 0), 0);
}

/** Servers that don't count send zeros, so a zero is no count. */
function countsIn(usage: unknown): Array<[name: string, count: number]> {
  if (typeof usage !== 'object' || usage === null) return [];
  return NAMES.map((name): [string, number] => [name, countAt(usage, name)]).filter(
    ([, count]) => Number.isFinite(count) && count > 0,
  );
}

/** Gathers the usage from a response, or from the events of a stream. Their counts are cumulative, so the last holds. */
export class Usage {
  private readonly counts = new Map<string, number>();
  private hasWritten = false;

  add(document: unknown): void {
    this.hasWritten ||= WRITTEN.some((path) => valuesAt(document, path).some(Boolean));
    for (const place of PLACES) {
      const counts = countsIn(valuesAt(document, place)[0]);
      for (const [name, count] of counts) this.counts.set(name, count);
      if (counts.length > 0) return;
    }
  }

  /** Every prompt has some input, so none at all means that it was not counted. */
  get lacksInput(): boolean {
    return this.tokens?.input === 0 && this.sum(CACHE_READS) === 0;
  }

  /** The model wrote something, and neither a count of that nor a total was found. */
  get lacksOutput(): boolean {
    return this.hasWritten && this.tokens?.output === 0 && this.sum(TOTAL) === 0;
  }

  get tokens(): Tokens | undefined {
    if (this.counts.size === 0) return undefined;
    // Some servers give two vendors' names for one count.
    const countOf = (kind: 'input' | 'output'): number =>
      VOCABULARIES.map((names) => this.sum(names[kind])).find(Boolean) ?? 0;
    const [input, written] = [countOf('input'), countOf('output')];
    const total = Math.max(input + written, ...TOTAL.map((name) => this.sum([name])));
    const output = written + (input > 0 && input + written + this.sum(REASONING) <= total ? this.sum(REASONING) : 0);
    return { total, input: input || total - output, output };
  }

  private sum(names: readonly string[]): number {
    return names.reduce((all, name) => all + (this.counts.get(name) ?? 0), 0);
  }
}
