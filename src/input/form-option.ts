// Parses the value of `-F`, in curl's syntax. This is done before any placeholder is filled, so a row can't add syntax.
import { UsageError } from '../support/errors.js';

/** One `-F` as the user typed it. Each text is a template. */
export interface FormOption {
  name: string;
  /** The text, or the file's path. */
  value: string;
  isFile: boolean;
  filename?: string;
  type?: string;
}

const ATTRIBUTE = /;\s*(type|filename|headers|encoder)=/i;
const QUOTED = /^\s*"((?:[^"\\]|\\.)*)"\s*(?=;\s*(?:type|filename|headers|encoder)=|$)/is;

/** Splits off the text before the next attribute. Double quotes around it keep its spaces and semicolons. */
function splitWord(text: string): [word: string, rest: string] {
  const quoted = QUOTED.exec(text);
  if (quoted) return [(quoted[1] ?? '').replace(/\\(["\\])/g, '$1'), text.slice(quoted[0].length)];
  const end = ATTRIBUTE.exec(text)?.index ?? text.length;
  return [text.slice(0, end).trim(), text.slice(end)];
}

export function parseUploadPath(path: string): string {
  if (path.trim() === '') throw new UsageError('it names no file. Give a path, or a template like {} or {file}.');
  if (path === '-' || path === '.')
    throw new UsageError("stdin can't be uploaded, since it can't be read again for a retry. Save it to a file first.");
  return path;
}

/** An error never quotes the text, which may be a credential. */
export function parseFormOption(text: string): FormOption {
  const [, name, sign, written = ''] = /^([^=]+)=([@<]?)(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new UsageError('it is not a part of a form. Write NAME=VALUE or NAME=@FILE.');
  if (sign === '<')
    throw new UsageError(`curl's ${name}=<FILE is not supported. Write ${name}=@FILE, or ${name}="<…" for text.`);
  let [value, rest] = splitWord(written);
  const option: FormOption = { name, value: sign ? parseUploadPath(value) : value, isFile: sign === '@' };
  for (let match = ATTRIBUTE.exec(rest); match; match = ATTRIBUTE.exec(rest)) {
    const attribute = match[1]?.toLowerCase();
    if (attribute !== 'type' && attribute !== 'filename')
      throw new UsageError(`curl's ;${attribute}= is not supported. Leave it out, or put the value in double quotes.`);
    [value, rest] = splitWord(rest.slice(match[0].length));
    option[attribute] = value;
  }
  return option;
}
