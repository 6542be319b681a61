import { JsonFields, jsonText } from '../fields.js';
import {
  type Filler,
  fill,
  outline,
  type Placeholder,
  parseTemplate,
  percentEncode,
  placeholdersOf,
  solePlaceholder,
  type Template,
  type TemplateContext,
  valueFor,
} from './template.js';

export interface Body {
  bytes: Buffer;
  /** The Content-Type to use if the request has none. */
  type: string;
}

export const JSON_TYPE = 'application/json';
/** The default type, as in curl. */
const FORM_TYPE = 'application/x-www-form-urlencoded';
const JSON_LITERAL = /^(-?(0|[1-9]\d*)(\.\d+)?|true|false|null)$/;

function isJson(text: string): boolean {
  if (!/^\s*[{[]/.test(text)) return false;
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

export function plainBody(content: string | Buffer): Body {
  return { bytes: Buffer.from(content), type: isJson(content.toString()) ? JSON_TYPE : FORM_TYPE };
}

/** Parses the template of `--data`. Here `{}` is an empty JSON object, and not a placeholder. */
export function parseBodyTemplate(text: string, hasFields: boolean): Template {
  return parseTemplate(text, (name) => name === '' || !(hasFields || name === 'line' || name === '#'));
}

/** Whether there is a `{}` where it can't be an empty JSON object: inside a string, or in a form or other text. */
export function hasStrayBraces(text: string): boolean {
  if (!text.includes('{}')) return false;
  const unescaped = text.replaceAll('\\{}', '');
  if (!/^\s*[{[]/.test(text)) return unescaped.includes('{}');
  let inString = false;
  for (const [char] of unescaped.matchAll(/\\.|"|\{\}/gs)) {
    if (char === '"') inString = !inString;
    else if (char === '{}' && inString) return true;
  }
  return false;
}

/**
 * The JSON for a placeholder outside quotes. A JSON field keeps its type. Text becomes a string, unless it is a JSON
 * literal such as `7` or `true`. `007` is a string.
 */
function jsonValueFor(placeholder: Placeholder, values: TemplateContext): string {
  const { fields, text } = values.record;
  if (fields instanceof JsonFields && placeholder.name !== '#') {
    if (placeholder.name === 'line') return text;
    const value = fields.find(placeholder.name);
    if (value !== undefined) return jsonText(value);
  }
  const value = valueFor(placeholder, values);
  return JSON_LITERAL.test(value) ? value : JSON.stringify(value);
}

export function jsonFiller(template: Template): Filler<string> {
  let inString = false;
  const parts = template.map((part): Filler<string> => {
    if (typeof part === 'string') {
      for (const [char] of part.matchAll(/\\.|"/gs)) if (char === '"') inString = !inString;
      return () => part;
    }
    return inString
      ? (values) => JSON.stringify(valueFor(part, values)).slice(1, -1)
      : (values) => jsonValueFor(part, values);
  });
  return (values: TemplateContext): string => parts.map((part) => part(values)).join('');
}

export function isJsonTemplate(template: Template, type: string): boolean {
  const shape = outline(template, '0');
  return /json/i.test(type) || isJson(shape) || /^\s*\[?\s*\{\s*"/.test(shape);
}

function escapeXml(value: string): string {
  return value.replace(/[<>&"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

/**
 * Makes a function that fills a body template. Values are escaped as JSON, form data or XML, according to the declared
 * content `type` or else to what the template looks like.
 */
export function bodyFiller(template: Template, type = ''): Filler<Body> {
  if (placeholdersOf(template).length === 0) {
    const body = plainBody(outline(template, ''));
    return () => body;
  }
  if (solePlaceholder(template)) return (values: TemplateContext): Body => plainBody(fill(template, values));
  const shape = outline(template, '0');
  if (isJsonTemplate(template, type)) {
    const fillJson = jsonFiller(template);
    return (values: TemplateContext): Body => ({ bytes: Buffer.from(fillJson(values)), type: JSON_TYPE });
  }
  const isForm = type ? /urlencoded/i.test(type) : /^[^\s=&]+=/.test(shape);
  const encode = isForm
    ? percentEncode
    : /xml|html/i.test(type) || shape.trimStart().startsWith('<')
      ? escapeXml
      : undefined;
  return (values: TemplateContext): Body => ({ bytes: Buffer.from(fill(template, values, encode)), type: FORM_TYPE });
}
