import { basename, dirname, extname, normalize, relative } from 'node:path';
import type { HttpTask } from '../../job/job.js';
import { type FormPart, Upload } from '../../job/upload.js';
import { BadJobError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { FormOption } from '../form-option.js';
import { isJsonTemplate, jsonFiller, parseBodyTemplate } from './body.js';
import {
  type Filler,
  fill,
  parsePathTemplate,
  parseTemplate,
  percentEncode,
  placeholdersOf,
  solePlaceholder,
  type Template,
  type TemplateContext,
} from './template.js';

/** The template of `-T`, or the parts of `-F`. */
export type UploadOptions = string | readonly FormOption[];

/** Is told of each template, so that the builder knows which fields are used and which are credentials. */
type Register = (template: Template) => Template;

/** All the types that curl knows. Servers may treat a part differently if it has another type than curl gives it. */
const TYPES: Readonly<Record<string, string>> = {
  '.gif': 'image/gif',
  '.jpg': 'image/jpeg',
  '.jpeg': 'image/jpeg',
  '.png': 'image/png',
  '.svg': 'image/svg+xml',
  '.txt': 'text/plain',
  '.htm': 'text/html',
  '.html': 'text/html',
  '.pdf': 'application/pdf',
  '.xml': 'application/xml',
};

function typeOf(name = ''): string | undefined {
  return TYPES[extname(`x${name}`).toLowerCase()];
}

/** A value may be a whole path, but it may not lead out of a folder that the template begins with. */
function fileFiller(text: string, register: Register): Filler<{ path: string }> {
  const template = register(parsePathTemplate(text));
  const [start] = template;
  const folder = typeof start === 'string' && placeholdersOf(template).length > 0 ? dirname(`${start}x`) : undefined;
  return (values: TemplateContext): { path: string } => {
    const path = fill(template, { ...values, into: 'command' });
    if (path === '') throw new BadJobError('an empty value leaves it with no file to upload. Correct it.');
    if (folder !== undefined && /^\.\.(\/|$)/.test(relative(folder, path)))
      throw new BadJobError(`${quote(path)} is outside the folder ${folder}. Correct it, or give the whole path.`);
    return { path };
  };
}

/** Values go in unchanged, unless the text around them is JSON. */
function textFiller({ name, value, type = '' }: FormOption, register: Register): Filler<string> {
  const [plain, json] = [parseTemplate(value), parseBodyTemplate(value, true)];
  const isJson = !solePlaceholder(plain) && (value.includes('"') || /json/i.test(type)) && isJsonTemplate(json, type);
  // The name shows whether the value is a credential.
  register([`${name}=`, ...(isJson ? json : plain)]);
  return isJson ? jsonFiller(json) : (values): string => fill(plain, values);
}

function partFiller(option: FormOption, register: Register): Filler<FormPart> {
  const contentOf = option.isFile ? fileFiller(option.value, register) : textFiller(option, register);
  const templates = [option.name, option.filename, option.type].map((text) =>
    text === undefined ? undefined : register(parseTemplate(text)),
  );
  return (values: TemplateContext): FormPart => {
    const content = contentOf(values);
    const [name = '', filename, given] = templates.map((template) => template && fill(template, values));
    if (given && /\p{Cc}/u.test(given))
      throw new BadJobError(`the type of the part ${quote(name)} has a line break or control character. Remove it.`);
    const type = given || typeOf(filename);
    if (typeof content === 'string') return { name, content, filename, type };
    const { path } = content;
    return {
      name,
      content,
      filename: filename ?? basename(path),
      type: type ?? typeOf(path) ?? 'application/octet-stream',
    };
  };
}

/** As in curl, a URL whose path ends in a slash gets the file's name. */
function withFileName(url: string, path: string): string {
  const name = percentEncode(basename(normalize(path))).replace(
    /[!'()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return url.replace(/^[^?]*\/(?=\?|$)/, (folder) => folder + name);
}

/** The templates of `-T` or `-F`. */
export class UploadTemplate {
  /** The method to use if none is given. */
  readonly method: string;
  private readonly sourceOf: Filler<Upload['source']>;

  constructor(options: UploadOptions, register: Register) {
    this.method = typeof options === 'string' ? 'PUT' : 'POST';
    if (typeof options === 'string') {
      this.sourceOf = fileFiller(options, register);
    } else {
      const parts = options.map((option) => partFiller(option, register));
      this.sourceOf = (values): FormPart[] => parts.map((part) => part(values));
    }
  }

  /** Returns the request with the record's upload as its body. No file is looked at yet. */
  addTo(task: HttpTask, values: TemplateContext): HttpTask {
    if (task.body) throw new BadJobError('it has a body of its own, and -T or -F gives it another. Keep one.');
    const source = this.sourceOf(values);
    const url = Array.isArray(source) ? task.url : withFileName(task.url, source.path);
    return { ...task, url, body: new Upload(source, url !== task.url) };
  }
}
