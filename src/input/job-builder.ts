import { dirname } from 'node:path';
import { collectHeaders, httpTask, parseMethod } from '../job/http-task.js';
import { type HttpTask, type Job, NO_FIELDS, type RequestHeaders, type Task } from '../job/job.js';
import { at, BadJobError } from '../support/errors.js';
import { isSecretName } from '../support/secrets.js';
import { isJsonObject, JsonFields, type JsonObject, jsonText, looksLikeJsonObject, parseJson } from './fields.js';
import { commandIn, headersIn, type Pair, textIn, withLowerCaseKeys } from './json-job.js';
import type { InputRecord } from './records.js';
import type { Wanted } from './table.js';
import { type Body, bodyFiller, JSON_TYPE, parseBodyTemplate, plainBody } from './templates/body.js';
import { parseCommandTemplate } from './templates/command.js';
import { pathFiller } from './templates/path.js';
import {
  type Filler,
  fill,
  outline,
  parseTemplate,
  placeholdersOf,
  secretPlaceholdersOf,
  type Template,
  type Values,
} from './templates/template.js';
import { urlFiller, withScheme } from './templates/url.js';

export interface BuilderOptions {
  /** False for `fetch`, where no input can run a command. */
  runsCommands: boolean;
  command?: readonly string[];
  url?: string;
  method?: string;
  headers?: readonly Pair[];
  /** Text is a template, and bytes are sent as they are. */
  data?: string | Buffer;
  output?: string;
}

interface Request {
  url: string;
  method?: string;
  headers?: readonly Pair[];
  body?: Body;
}

const REQUEST_LINE = /^(?:(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|TRACE|QUERY|PURGE|PROPFIND)\s+)?(.*)$/is;

/** Makes a job of each record: by the templates where there are any, or else of what the record itself says. */
export class JobBuilder {
  /** Whether each record is data, and not a job. */
  readonly hasTemplate: boolean;
  /** Whether anything of a record goes into its job, and whether its number goes into its file's name. */
  readonly usesInput: boolean;
  readonly numbersOutput: boolean;
  /** The fields that go where a credential does. */
  readonly secretNames: readonly string[];
  /** The columns that a table must have. */
  readonly wanted: Wanted;
  private readonly command: Template[] | undefined;
  private readonly url: Filler<string> | undefined;
  private readonly body: Filler<Body> | undefined;
  /** For a line that is a job and has no fields, so that the `{name}` of GraphQL stays text. */
  private readonly fieldlessBody: Filler<Body> | undefined;
  readonly output: Filler<string> | undefined;
  /** The folder that all output files are under. */
  readonly outputFolder: string | undefined;
  private readonly varyingHeaders: Array<[string, Template]>;
  /** The headers that every request has, alone and with each content type. */
  readonly commonHeaders: RequestHeaders;
  private readonly typedHeaders = new Map<string, RequestHeaders>();

  constructor(private readonly options: BuilderOptions) {
    const { command, url, data, output, headers = [] } = options;
    const templates: Template[] = [];
    const noted = (template: Template): Template => {
      templates.push(template);
      return template;
    };
    const headerTemplates = headers.map(([name, value]): [string, Template] => [name, noted(parseTemplate(value))]);
    this.varyingHeaders = headerTemplates.filter(([, template]) => placeholdersOf(template).length > 0);
    this.commonHeaders = collectHeaders(
      headerTemplates
        .filter((each) => !this.varyingHeaders.includes(each))
        .map(([name, template]) => [name, outline(template, '')]),
    );
    this.command = command && parseCommandTemplate(command).map(noted);
    if (url !== undefined) {
      const template = noted(parseTemplate(url.trim()));
      this.url = urlFiller(template);
      // A wrong start would fail every job alike.
      if (typeof template[0] === 'string')
        at('--url', () =>
          httpTask('GET', withScheme(outline(template, '1')).replace(/^(\w+:\/\/)[^/?#]*1[^/?#]*/, '$1host')),
        );
    }
    const type = String(this.commonHeaders['content-type'] ?? '');
    const bytes = Buffer.isBuffer(data) ? plainBody(data) : undefined;
    this.hasTemplate = command !== undefined || url !== undefined;
    this.body =
      typeof data === 'string' ? bodyFiller(noted(parseBodyTemplate(data, true)), type) : bytes && (() => bytes);
    this.fieldlessBody =
      typeof data === 'string' && !this.hasTemplate ? bodyFiller(parseBodyTemplate(data, false), type) : this.body;
    this.usesInput = !this.hasTemplate || templates.flatMap(placeholdersOf).length > 0;
    const outputTemplate = output === undefined ? undefined : noted(parseTemplate(output));
    this.output = outputTemplate && pathFiller(outputTemplate);
    this.outputFolder = outputTemplate && dirname(`${typeof outputTemplate[0] === 'string' ? outputTemplate[0] : ''}x`);
    this.numbersOutput = placeholdersOf(outputTemplate ?? []).some(({ name }) => name === '#');
    this.secretNames = [
      ...this.varyingHeaders.flatMap(([header, template]) => (isSecretName(header) ? placeholdersOf(template) : [])),
      ...[this.command ?? [], ...templates.map((template) => [template])].flatMap(secretPlaceholdersOf),
    ].map(({ name }) => name);

    const names = templates
      .flatMap(placeholdersOf)
      .flatMap(({ name }) => (name === 'line' || name === '#' ? [] : [[name]]));
    this.wanted = this.hasTemplate ? names : [options.runsCommands ? ['url', 'command'] : ['url'], ...names];
  }

  /** Throws a `BadJobError` that says what is wrong with the record. */
  build(record: InputRecord, seq: number): Job {
    if (record.fault) throw new BadJobError(record.fault);
    const values: Values = { record, seq };
    const job = (task: Task, fallback?: unknown): Job => ({
      seq,
      input: record.text,
      task,
      fields: record.fields,
      fallback: fallback === undefined || fallback === null ? undefined : this.fallbackOf(fallback, values),
      outputPath: this.output?.(values),
    });
    if (this.command) return job({ kind: 'command', command: this.command.map((word) => fill(word, values)) });
    if (this.url) return job(this.request({ url: this.url(values) }, values));

    const { fields, table } = record;
    if (table) {
      const cell = (name: string): string | undefined => fields.get(name) || undefined;
      const method = cell('method') ?? this.options.method;
      // A "body" column beside no method is more likely a page's text than something to post.
      const row = {
        url: cell('url'),
        command: cell('command'),
        method,
        body: method && !/^(GET|HEAD)$/i.test(method) ? cell('body') : undefined,
      };
      return job(this.fromObject(row, values), cell('fallback'));
    }
    if (!(fields instanceof JsonFields) || typeof fields.value === 'string')
      return job(this.fromLine(record.value.trim(), values));
    if (!isJsonObject(fields.value))
      throw new BadJobError('it is data, not a job. Write a job like {"url": "…"}, or give a template.');
    const written = withLowerCaseKeys(fields.value);
    return job(this.fromObject(written, values), written.fallback);
  }

  private fallbackOf(written: unknown, values: Values): Task {
    try {
      const fallback = typeof written === 'string' && looksLikeJsonObject(written) ? parseJson(written) : written;
      if (typeof fallback === 'string') return this.fromLine(fallback.trim(), values);
      if (isJsonObject(fallback) && !fallback.fallback) return this.fromObject(withLowerCaseKeys(fallback), values);
      throw new BadJobError('it must be a job, with no fallback of its own.');
    } catch (error) {
      throw error instanceof BadJobError ? new BadJobError(`its fallback: ${error.message}`) : error;
    }
  }

  private fromLine(line: string, values: Values): Task {
    const [, method, rest = ''] = REQUEST_LINE.exec(line) ?? [];
    const url = rest.includes('#') ? rest.replace(/\s#.*/s, '').trimEnd() : rest;
    if (!this.options.runsCommands) return this.request({ url: withScheme(url), method }, values);
    // `head https://…` would be an odd command, but it is one.
    if (/^https?:\/\//i.test(url) && method === method?.toUpperCase()) return this.request({ url, method }, values);
    return commandIn({ command: line });
  }

  private fromObject(job: JsonObject, values: Values): Task {
    const url = textIn(job, 'url');
    const hasCommand = job.command !== undefined && job.command !== null;
    const { runsCommands } = this.options;
    if (url === undefined) {
      if (hasCommand && runsCommands) return commandIn(job);
      if (hasCommand) throw new BadJobError('it is a command, and throttle fetch runs none. Use throttle run.');
      throw new BadJobError(`it has no "url"${runsCommands ? ' or "command"' : ''}. Add one, or give a template.`);
    }
    if (hasCommand && runsCommands) throw new BadJobError('it has both a "url" and a "command". Keep one.');
    const text = textIn(job, 'body');
    if (text !== undefined && job.json !== undefined)
      throw new BadJobError('it has both a "body" and a "json". Keep one.');
    const json = job.json === undefined ? undefined : { bytes: Buffer.from(jsonText(job.json)), type: JSON_TYPE };
    const body = text === undefined ? json : plainBody(text);
    return this.request(
      { url: withScheme(url.trim()), method: textIn(job, 'method')?.trim(), headers: headersIn(job), body },
      values,
    );
  }

  private request(own: Request, values: Values): HttpTask {
    const body = own.body ?? (values.record.fields === NO_FIELDS ? this.fieldlessBody : this.body)?.(values);
    const method =
      own.method === undefined ? (this.options.method ?? (body ? 'POST' : 'GET')) : parseMethod(own.method);
    let headers = body ? this.headersWithType(body.type) : this.commonHeaders;
    if (own.headers || this.varyingHeaders.length > 0) {
      const varying = collectHeaders(this.varyingHeaders.map(([name, template]) => [name, fill(template, values)]));
      headers = { ...headers, ...varying, ...collectHeaders(own.headers ?? []) };
    }
    // A URL parser would drop it, and join what stands on either side.
    if (own.url.includes('\t')) throw new BadJobError('its URL has a tab in it. For columns, use --format tsv.');
    return httpTask(method, own.url, headers, body?.bytes);
  }

  private headersWithType(type: string): RequestHeaders {
    const headers = this.typedHeaders.get(type) ?? { 'content-type': type, ...this.commonHeaders };
    this.typedHeaders.set(type, headers);
    return headers;
  }
}
