import type { HttpTask } from './job.js';

/** A larger body is not parsed. */
const LONGEST_JSON_BYTES = 64 << 20;
const MODEL_IN_PATH = /\/models\/([\w.@-]+)(?::|%3A)[a-z]+(?:\?|$)/i;
const models = new WeakMap<object, string | undefined>();

/** The request's body, if it is a JSON object that is at hand. */
export function jsonBodyOf({ body }: HttpTask): Record<string, unknown> | undefined {
  const bytes = Buffer.isBuffer(body) ? body : body?.peek?.();
  if (!bytes || bytes.length > LONGEST_JSON_BYTES || !/^\s*\{/.test(bytes.toString('latin1', 0, 64))) return undefined;
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

/** The language model that a request is for: in its body, or in its path as Gemini has it. */
export function modelOf(task: HttpTask): string | undefined {
  const { body, url } = task;
  if (!body) return undefined;
  if (!models.has(body)) {
    const bytes = Buffer.isBuffer(body) ? body : body.peek?.();
    const model = bytes?.includes('"model"') ? jsonBodyOf(task)?.model : undefined;
    models.set(body, typeof model === 'string' ? model : undefined);
  }
  return MODEL_IN_PATH.exec(url)?.[1] ?? models.get(body);
}
