import { valuesAt } from './values-at.js';

/** A path in an event's JSON, and the pattern that its value must match. */
type Mark = readonly [at: string, is: RegExp];

/** How one vendor's stream shows whether an answer is complete. */
interface StreamDialect {
  /** Marks of an event in the middle of an answer, which more events must follow. */
  middle: readonly Mark[];
  end: readonly Mark[];
  /** The name of the end marker, for the error message. */
  endName: string;
  /** An answer that is not streamed has the same marks but needs no end marker, so check only event streams. */
  onlyInEvents?: boolean;
  /** Some servers omit the end marker even from a complete answer. */
  isEndOptional?: boolean;
}

const ANY = /^/;
const SOME = /./;
const DIALECTS: readonly StreamDialect[] = [
  // OpenAI's chat and completions. Each choice has its own end marker, which `AnswerEnd` tracks
  {
    middle: [
      ['choices.*.delta', ANY],
      ['choices.*.text', ANY],
      ['prompt_filter_results', ANY],
    ],
    end: [],
    endName: 'finish_reason or [DONE]',
    onlyInEvents: true,
  },
  // OpenAI's responses
  {
    middle: [['type', /^response\./]],
    end: [['type', /^response\.(completed|incomplete|done|cancelled)$/]],
    endName: 'response.completed',
  },
  // Anthropic
  {
    middle: [['type', /^(message_(start|delta)|content_block_\w+)$/]],
    end: [
      ['type', /^message_stop$/],
      ['delta.stop_reason', SOME],
    ],
    endName: 'message_stop',
  },
  // Cohere
  {
    middle: [['type', /^(message-start|(content|tool-plan|tool-call|citation)-(start|delta|end))$/]],
    end: [['type', /^message-end$/]],
    endName: 'message-end',
  },
  {
    middle: [['event_type', /^(stream-start|text-generation)$/]],
    end: [['event_type', /^stream-end$/]],
    endName: 'stream-end',
  },
  // Bedrock's Converse
  { middle: [['contentBlockIndex', ANY]], end: [['stopReason', SOME]], endName: 'stopReason' },
  // Gemini
  {
    middle: [['candidates.*.content', ANY]],
    end: [['candidates.*.finishReason', SOME]],
    endName: 'finishReason',
    onlyInEvents: true,
    isEndOptional: true,
  },
];
const OLLAMA: StreamDialect = { middle: [], end: [], endName: '"done":true' };
const END_WORD = /\b(done|end|stop|finish(ed)?|completed?)\W*$/i;
const MAX_END_WORD = 32;

function hasMark(document: unknown, marks: readonly Mark[]): boolean {
  return marks.some(([at, is]) =>
    valuesAt(document, at).some((value) => value !== null && is.test(typeof value === 'string' ? value : '')),
  );
}

/**
 * Whether this is an unfinished Ollama answer. Other APIs' long-running operations have `done: false` too, but no text.
 */
function isOllamaMiddle(document: unknown): boolean {
  const texts = ['response', 'message.content'].flatMap((path) => valuesAt(document, path));
  return valuesAt(document, 'done')[0] === false && texts.some((text) => typeof text === 'string');
}

/**
 * Whether JSON stops with a bracket still open. Other flaws, such as a NaN, mean a sloppy server and not truncation.
 */
function isUnclosedJson(text: string): boolean {
  if (!/^\s*(\[\s*)?\{\s*"/.test(text)) return false;
  let [depth, isInString] = [0, false];
  for (let at = 0; at < text.length; at += 1) {
    const character = text[at];
    if (character === '\\') at += 1;
    else if (character === '"') isInString = !isInString;
    else if (!isInString && (character === '{' || character === '[')) depth += 1;
    else if (!isInString && (character === '}' || character === ']')) depth -= 1;
  }
  return depth > 0;
}

/** Why an answer looks truncated. `isSure` is false if a complete answer may look the same. */
export interface MissingEnd {
  reason: string;
  isSure: boolean;
}

/** Detects a truncated answer from a language model. Give it each JSON document or event, and then call `missing`. */
export class AnswerEnd {
  /** The dialect of the last event. Undefined for an unknown event, which may be that server's own end marker. */
  private dialect: StreamDialect | undefined;
  private hasEnded = false;
  private isUnclosed = false;
  /** Whether each choice has finished, by its index. */
  private readonly choices = new Map<unknown, boolean>();

  add(document: unknown): void {
    if (typeof document !== 'object' || valuesAt(document, 'type')[0] === 'ping') return;
    this.isUnclosed = false;
    for (const choice of valuesAt(document, 'choices.*')) {
      const index = valuesAt(choice, 'index')[0] ?? 0;
      this.choices.set(index, this.choices.get(index) || Boolean(valuesAt(choice, 'finish_reason')[0]));
    }
    this.hasEnded ||= valuesAt(document, 'done')[0] === true || DIALECTS.some(({ end }) => hasMark(document, end));
    this.dialect = isOllamaMiddle(document) ? OLLAMA : DIALECTS.find(({ middle }) => hasMark(document, middle));
  }

  /** Takes a piece of the body that is not JSON, such as `[DONE]`. */
  addText(text: string, event = ''): void {
    if (!text.trim() && !event) return;
    this.isUnclosed = isUnclosedJson(text);
    if (this.isUnclosed) return;
    this.hasEnded ||= END_WORD.test(text.slice(-MAX_END_WORD)) || END_WORD.test(event.slice(-MAX_END_WORD));
  }

  missing(isEventStream: boolean): MissingEnd | undefined {
    const { dialect, choices } = this;
    if (this.hasEnded || (choices.size > 0 && [...choices.values()].every(Boolean))) return undefined;
    if (this.isUnclosed) return { reason: 'it stops in the middle of its JSON', isSure: true };
    if (!dialect || (dialect.onlyInEvents && !isEventStream)) return undefined;
    return { reason: `its stream ends with no ${dialect.endName}`, isSure: !dialect.isEndOptional };
  }
}
