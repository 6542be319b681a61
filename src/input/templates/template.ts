import { commandLine } from '../../job/job.js';
import { BadJobError } from '../../support/errors.js';
import { secretsIn } from '../../support/secrets.js';
import { quote, suggestion } from '../../support/text.js';
import { JsonFields } from '../fields.js';
import type { InputRecord } from '../records.js';
import { PATH_PARTS, partOfPath, partOfUrl, URL_PARTS } from './path-parts.js';

export interface Placeholder {
  /** `line`, `#`, or a field's name or number. */
  name: string;
  written: string;
  /** Whether it was written as `{+NAME}`. */
  keepsSlashes?: boolean;
}

/** A parsed template: literal text and placeholders, in order. */
export type Template = ReadonlyArray<string | Placeholder>;

/** What a job's placeholders are filled from. */
export interface TemplateContext {
  record: InputRecord;
  seq: number;
  /** Set if the values go into a command or an output path, where they may name a file. */
  into?: 'command' | 'output';
  /** The URL from which `{basename}` and similar placeholders are taken, instead of from the line. */
  urlOf?(): string | undefined;
}

export type Filler<T> = (values: TemplateContext) => T;

/** Matches anything that a column may be called, like `Cost/Unit ($)`. `{print $1}` and `{"a": 1}` are plain text. */
const NAME = String.raw`|#|[\p{L}\p{N}_](?:[\p{L}\p{M}\p{N}_ ./()#%\u20ac\u00a3-]|\$(?=\)))*(?<! )`;

/** Made on first use, since Unicode classes are slow to compile. */
function placeholderPattern(name: string): () => RegExp {
  let pattern: RegExp | undefined;
  return (): RegExp => (pattern ??= new RegExp(String.raw`(\\?)\{(${name})\}`, 'gu'));
}

const plainPlaceholder = placeholderPattern(NAME);
const pathPlaceholder = placeholderPattern(String.raw`\+?(?:${NAME})`);
/** A PATH of an answer may also have a prefix like `header:` or `$.`, and jq's brackets. */
const answerPlaceholder = placeholderPattern(String.raw`\+?(?:${NAME}|[\p{L}\p{N}_$@.][\p{L}\p{N}_$@.:[\]-]*)`);

type IsText = (name: string, before: string) => boolean;

/**
 * Parses `{name}` placeholders. `\{name}` is plain text, as are braces for which `isText` returns true, given their
 * name and the text before them.
 */
export function parseTemplate(text: string, isText?: IsText): Template {
  return parseBy(plainPlaceholder(), text, isText);
}

/** Parses the template of a URL or a file path, the only places where `{+NAME}` is a placeholder. */
export function parsePathTemplate(text: string): Template {
  return parseBy(pathPlaceholder(), text);
}

export function parseAnswerTemplate(text: string): Template {
  return parseBy(answerPlaceholder(), text);
}

function parseBy(pattern: RegExp, text: string, isText?: IsText): Template {
  const parts: Array<string | Placeholder> = [];
  let literal = '';
  let end = 0;
  for (const { 0: written, 1: escaped, 2: name = '', index } of text.matchAll(pattern)) {
    literal += text.slice(end, index);
    end = index + written.length;
    if (escaped || isText?.(name, literal)) {
      literal += written.slice(escaped ? 1 : 0);
    } else {
      parts.push(literal, { name: name.replace(/^\+/, '') || 'line', written, keepsSlashes: name.startsWith('+') });
      literal = '';
    }
  }
  return [...parts, literal + text.slice(end)].filter((part) => part !== '');
}

/** Escapes text that goes into a template and must stay literal, such as a token. */
export function escapePlaceholders(text: string): string {
  return text.replace(plainPlaceholder(), '$1\\{$2}');
}

export function escapePathPlaceholders(text: string): string {
  return text.replace(pathPlaceholder(), '$1\\{$2}');
}

export function placeholdersOf(template: Template): Placeholder[] {
  return template.filter((part) => typeof part !== 'string');
}

/** The template's placeholder, if the template consists of nothing else. */
export function solePlaceholder(template: Template): Placeholder | undefined {
  return template.length === 1 ? placeholdersOf(template)[0] : undefined;
}

/** The template with `dummy` for every placeholder, so that its shape can be examined. */
export function outline(template: Template, dummy: string): string {
  return template.map((part) => (typeof part === 'string' ? part : dummy)).join('');
}

/**
 * Whether the placeholder stands for a part of a path, like `{basename}`. A field with the same name takes precedence.
 */
export function isPathPart({ name }: Placeholder, { record, into }: TemplateContext): boolean {
  if (!(into === 'output' ? URL_PARTS : PATH_PARTS).includes(name)) return false;
  return (record.table ? record.table.indexOf(name) : record.fields.get(name)) === undefined;
}

/** The named part of the job's URL or path. Undefined if the job has neither. */
function partFor(name: string, { record: { value, fields }, into, urlOf }: TemplateContext): string | undefined {
  const isOneValue = fields instanceof JsonFields ? typeof fields.value === 'string' : fields.names().length <= 1;
  const url = urlOf?.() ?? (isOneValue && /^https?:\/\//i.test(value) ? value : undefined);
  if (url !== undefined && URL.canParse(url)) return partOfUrl(name, new URL(url), into !== undefined);
  return isOneValue && name !== 'host' ? partOfPath(name, value) : undefined;
}

export function valueFor(placeholder: Placeholder, values: TemplateContext): string {
  const { name, written } = placeholder;
  const { record, seq } = values;
  if (isPathPart(placeholder, values)) {
    const part = partFor(name, values);
    if (part !== undefined) return part;
    throw new BadJobError(
      `it has no field ${quote(name)}, and no ${name === 'host' ? 'URL' : 'URL or single path'} to take ${written} from. Add the field, or use another placeholder.`,
    );
  }
  if (name === 'line') return record.value;
  if (name === '#') return String(seq);
  const names = record.fields.names();
  const value = record.fields.get(name) ?? (name === '1' && names.length === 0 ? record.value : undefined);
  if (value !== undefined) return value;
  if (record.table)
    throw new BadJobError(`the row has no cell for ${written}. Give it as many cells as the header has.`);
  if (names.length === 0)
    throw new BadJobError(
      `the line has no fields for ${written}. Use {line} for the whole line, --format csv for columns, or \\${written} for the text itself.`,
    );
  throw new BadJobError(
    `it has no value for ${quote(name)}. Its fields are: ${names.join(', ')}.${names.includes(name) ? '' : suggestion(name, names)}`,
  );
}

type Encode = (value: string, before: string, placeholder: Placeholder) => string;

/** Fills a template. `encode` is called with each value and all the text before it. */
export function fill(template: Template, values: TemplateContext, encode?: Encode): string {
  let text = '';
  for (const part of template) {
    if (typeof part === 'string') text += part;
    else text += encode ? encode(valueFor(part, values), text, part) : valueFor(part, values);
  }
  return text;
}

/** Splits a template at the slashes in its literal text. */
export function segmentsOf(template: Template): Template[] {
  const segments: Array<Array<string | Placeholder>> = [[]];
  for (const part of template) {
    const [first = '', ...rest] = typeof part === 'string' ? part.split('/') : [part];
    segments.at(-1)?.push(first);
    segments.push(...rest.map((each) => [each]));
  }
  return segments;
}

/** Replaces any lone surrogate first. JSON can contain one, and it would make `encodeURIComponent` throw. */
export function percentEncode(value: string): string {
  return encodeURIComponent(value.replace(/\p{Cs}/gu, '\ufffd'));
}

/** The placeholders that are in a credential's position, as in `?key={k}` or `--token {t}`. */
export function secretPlaceholdersOf(words: readonly Template[]): Placeholder[] {
  const all = words.flatMap(placeholdersOf);
  const marked = words.map((word) =>
    word.map((part) => (typeof part === 'string' ? part : `<${all.indexOf(part)}>`)).join(''),
  );
  const secrets = secretsIn(commandLine(marked)).concat(marked.flatMap(secretsIn)).join(' ');
  return all.filter((_, index) => secrets.includes(`<${index}>`));
}
