// Recognises requests to language models, and reads the model and the approximate size from their bodies.

import type { HttpTask, Task } from './job.js';
import { Upload } from './upload.js';

/** What a request to a language model shows about its size. */
export interface Prompt {
  model: string | undefined;
  /** The size of its text, in approximate tokens. */
  size: number;
  /** How many images, sounds and files it has. */
  media: number;
  /** The most output tokens that it asks for: `max_tokens` or a vendor's equivalent. */
  maxTokens: number | undefined;
  /** Whether the API charges `maxTokens` before it answers, as OpenAI's does. */
  reservesMaxTokens: boolean;
}

/** A larger body is not parsed. */
const MAX_PROMPT_BYTES = 64 << 20;
/** Finds the model's name in the URLs of Gemini, Azure and Bedrock. */
const MODEL_IN_PATH =
  /\/models\/([\w.@-]+)(?::|%3A)[a-z]+(?:\?|$)|\/deployments\/([\w.-]+)\/|\/model\/([^?]+)\/(?:converse|invoke)[a-z-]*(?:\?|$)/i;
/** Paths that only language-model APIs have. They identify requests whose body is too large to read, or is not JSON. */
const MODEL_API =
  /(\/(chat\/completions|v1\/(completions|responses|embeddings)|audio\/(transcriptions|translations)|images\/(generations|edits)|v1\/threads\/([\w-]+\/)?runs|generate_stream)|generateContent)(\?|$)/i;
const ONLY_COUNTS = /(count_?tokens|\/input_tokens)(\?|$)/i;
const MAY_BE_PROMPT = ['"model"', '"messages"', '"contents"', '"prompt"', '"inputText"', '"texts"'];
const TEXT_KEYS = ['messages', 'input', 'prompt', 'contents', 'content', 'requests', 'inputText', 'texts'];
/**
 * Cohere's first chat API has its text in `message`. That key is too common to rely on alone, so the path must match
 * too.
 */
const CHAT_PATH = /\/chat(\?|$)/;
const CONTEXT_KEYS = [
  'system',
  'instructions',
  'systemInstruction',
  'system_instruction',
  'tools',
  'toolConfig',
  'message',
  'chat_history',
  'functions',
  'response_format',
];
const MEDIA_KEY = /^(images?|image_url|input_audio|inline_?data|file_?data|file)$/i;
/**
 * Matches a data URL or base64. Ordinary text has a space or punctuation in its first 200 characters, or else lacks
 * digits or one letter case, as a genome does.
 */
const ENCODED = /^(data:[\w.+-]+\/|(?=.{0,200}[a-z])(?=.{0,200}[A-Z])(?=.{0,200}\d)[\w+/=\r\n-]{200})/s;
const CHARACTERS_PER_TOKEN = 4;

type JsonObject = Record<string, unknown>;

const prompts = new WeakMap<
  object,
  { json: Omit<Prompt, 'reservesMaxTokens'>; hasText: boolean; hasMessage: boolean } | undefined
>();

function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null;
}

/** The approximate tokens in a text. A character outside ASCII is often a token of its own. */
function sizeOfText(text: string): number {
  const wide = (Buffer.byteLength(text) - text.length) / 2;
  return (text.length - wide) / CHARACTERS_PER_TOKEN + wide;
}

function measure(body: JsonObject): { size: number; media: number } {
  let [size, media] = [0, 0];
  const left: Array<[value: unknown, countsKeys: boolean]> = [...TEXT_KEYS, ...CONTEXT_KEYS].map((key) => [
    body[key],
    CONTEXT_KEYS.includes(key),
  ]);
  for (let next = left.pop(); next; next = left.pop()) {
    const [value, countsKeys] = next;
    if (typeof value === 'string' && ENCODED.test(value)) media += 1;
    else if (typeof value === 'string') size += sizeOfText(value);
    else if (typeof value === 'number') size += 1;
    if (!isObject(value)) continue;
    if (!Array.isArray(value)) size += 2;
    for (const [key, each] of Object.entries(value)) {
      const isMedia = MEDIA_KEY.test(key) || (key === 'source' && isObject(each) && each.type !== 'text');
      if (countsKeys && !Array.isArray(value)) size += sizeOfText(key) + 1;
      if (isMedia && !countsKeys) media += 1;
      else left.push([each, countsKeys]);
    }
  }
  return { size: Math.max(1, size), media };
}

function maxTokensOf(body: JsonObject): number | undefined {
  const config =
    body.generationConfig ??
    body.generation_config ??
    body.inferenceConfig ??
    body.textGenerationConfig ??
    body.options;
  const own = isObject(config)
    ? (config.maxOutputTokens ??
      config.max_output_tokens ??
      config.maxTokens ??
      config.maxTokenCount ??
      config.num_predict)
    : undefined;
  const bound = body.max_completion_tokens ?? body.max_tokens ?? body.max_output_tokens ?? own;
  return typeof bound === 'number' && bound >= 0
    ? bound * (typeof body.n === 'number' && body.n > 1 ? body.n : 1)
    : undefined;
}

function read(bytes: Buffer | undefined): ReturnType<typeof prompts.get> {
  if (!bytes || bytes.length > MAX_PROMPT_BYTES || !MAY_BE_PROMPT.some((key) => bytes.includes(key))) return undefined;
  try {
    const body: unknown = JSON.parse(bytes.toString());
    if (!isObject(body)) return undefined;
    const model = typeof body.model === 'string' ? body.model : undefined;
    return {
      json: { model, maxTokens: maxTokensOf(body), ...measure(body) },
      hasText: TEXT_KEYS.some((key) => body[key]),
      hasMessage: typeof body.message === 'string',
    };
  } catch {
    return undefined;
  }
}

function bodyOf({ body }: HttpTask): ReturnType<typeof read> {
  if (!body || body instanceof Upload) return undefined;
  if (!prompts.has(body)) prompts.set(body, read(Buffer.isBuffer(body) ? body : body.peek?.()));
  return prompts.get(body);
}

/** The language model that a request is for. Some vendors name it in the path, and the others in the body. */
export function modelOf(task: HttpTask): string | undefined {
  const inPath = task.body && MODEL_IN_PATH.exec(task.url);
  const inForm = task.body instanceof Upload ? task.body.textOf('model') : undefined;
  return inPath?.[1] ?? inPath?.[2] ?? inPath?.[3] ?? inForm ?? bodyOf(task)?.json.model;
}

/** Undefined unless the task is a request to a language model. */
export function promptOf(task: Task): Prompt | undefined {
  const body = task.kind === 'http' ? bodyOf(task) : undefined;
  if (!body || task.kind !== 'http' || ONLY_COUNTS.test(task.url)) return undefined;
  if (!body.hasText && !(body.hasMessage && CHAT_PATH.test(task.url))) return undefined;
  const model = modelOf(task);
  const reservesMaxTokens = /\/(completions|responses)(\?|$)/.test(task.url);
  return model !== undefined || reservesMaxTokens ? { ...body.json, model, reservesMaxTokens } : undefined;
}

/** Whether a language model will answer the request, even if its size can't be read. */
export function asksModel(task: HttpTask): boolean {
  return task.body !== undefined && (promptOf(task) !== undefined || MODEL_API.test(task.url));
}
