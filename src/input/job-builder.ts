import { dirname } from 'node:path';
import { collectHeaders, httpTask, parseMethod } from '../job/http-task.js';
import { type Fields, type HttpTask, type Job, NO_FIELDS, type RequestHeaders, type Task } from '../job/job.js';
import { repeatedHeaderNotes } from '../job/repeated-headers.js';
import { at, BadJobError } from '../support/errors.js';
import { isCredentialName } from '../support/secrets.js';
import { isRelative } from './base-url.js';
import { isJsonObject, JsonFields, type JsonObject, looksLikeJsonObject, looseName, parseJson } from './fields.js';
import {
  BatchFields,
  bodyIn,
  commandIn,
  type HeaderPair,
  hasJsonBody,
  headersIn,
  textIn,
  withLowerCaseKeys,
} from './json-job.js';
import { type InputRecord, secretsOfRecord } from './records.js';
import type { RequiredColumns } from './table.js';
import { isSecretField } from './table.js';
import { BatchTemplate, type BatchTemplateOptions } from './templates/batch.js';
import { type Body, bodyFiller, parseBodyTemplate, plainBody } from './templates/body.js';
import { parseCommandTemplate } from './templates/command.js';
import { pathFiller } from './templates/path.js';
import { PATH_PARTS, URL_PARTS } from './templates/path-parts.js';
import {
  type Filler,
  fill,
  outline,
  parsePathTemplate,
  parseTemplate,
  placeholdersOf,
  secretPlaceholdersOf,
  type Template,
  type TemplateContext,
} from './templates/template.js';
import { type UploadOptions, UploadTemplate } from './templates/upload.js';
import { absoluteUrl, parseUrlTemplate, urlFiller } from './templates/url.js';
import { UnsentFieldWarner } from './unsent-fields.js';

export interface BuilderOptions {
  /** False for `fetch`, where no input can run a command. */
  runsCommands: boolean;
  command?: readonly string[];
  url?: string;
  baseUrl?: URL;
  method?: string;
  headers?: readonly HeaderPair[];
  /** A string is a template. A Buffer is sent unchanged. */
  data?: string | Buffer;
  upload?: UploadOptions;
  output?: string;
  /** The fields that limits and rules read. */
  readFields?: readonly string[];
  batch?: BatchTemplateOptions;
  onNote?(message: string): void;
}

interface Request {
  url: string;
  method?: string;
  headers?: readonly HeaderPair[];
  body?: Body;
}

const REQUEST_LINE = /^(?:(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|TRACE|QUERY|PURGE|PROPFIND)\s+)?(.*)$/is;

/**
 * Builds a job from each input record. With a command or `--url` template, the record is data that fills the template.
 * Otherwise the record is itself the job: a URL, a command, a JSON object or a table row.
 */
export class JobBuilder {
  /** Whether there is a command or URL template, so that records are data rather than jobs. */
  readonly hasTemplate: boolean;
  /** Whether any part of a record goes into its job. */
  readonly usesInput: boolean;
  /** Whether the output file's name contains the job's number, `{#}`. */
  readonly numbersOutput: boolean;
  /** The fields that hold credentials, judging by their names or by where the templates put them. */
  readonly secretNames: readonly string[];
  /** The columns that a table must have. */
  readonly wanted: RequiredColumns;
  /** The columns that are used if a table has them, but are not required. */
  readonly optional: readonly string[];
  /** Whether an output file's name may come from its job's URL. */
  readonly namesOutputByUrl: boolean;
  readonly batch: BatchTemplate | undefined;
  private readonly command: Template[] | undefined;
  private readonly url: Filler<string> | undefined;
  private readonly body: Filler<Body> | undefined;
  /** The body for a line that is a job and has no fields. Its `{name}`, as in a GraphQL query, stays plain text. */
  private readonly fieldlessBody: Filler<Body> | undefined;
  private readonly upload: UploadTemplate | undefined;
  private readonly path: Filler<string> | undefined;
  /** The folder that all output files are under. */
  readonly outputFolder: string | undefined;
  private readonly varyingHeaders: Array<[string, Template]>;
  /** The headers that every request has. */
  readonly commonHeaders: RequestHeaders;
  /** Caches `commonHeaders` combined with each content type. */
  private readonly typedHeaders = new Map<string, RequestHeaders>();
  private readonly headerNotes = new Set<string>();
  private readonly unsent: UnsentFieldWarner | undefined;

  constructor(private readonly options: BuilderOptions) {
    const { command, url, baseUrl, data, output, headers = [] } = options;
    const templates: Template[] = [];
    const register = (template: Template): Template => {
      templates.push(template);
      return template;
    };
    const headerTemplates = headers.map(([name, value]): [string, Template] => [name, register(parseTemplate(value))]);
    this.varyingHeaders = headerTemplates.filter(([, template]) => placeholdersOf(template).length > 0);
    this.commonHeaders = collectHeaders(
      headerTemplates
        .filter((each) => !this.varyingHeaders.includes(each))
        .map(([name, template]) => [name, outline(template, '')]),
    );
    for (const [name] of this.varyingHeaders)
      if (Object.hasOwn(this.commonHeaders, name.toLowerCase()))
        options.onNote?.(
          `the header ${name} is sent only where it has a placeholder, and its other value is left out. Join the values in one -H.`,
        );
    this.command = command && parseCommandTemplate(command).map(register);
    const urlTemplate = url === undefined ? undefined : register(at('--url', () => parseUrlTemplate(url, baseUrl)));
    this.url = urlTemplate && urlFiller(urlTemplate, baseUrl);
    const type = String(this.commonHeaders['content-type'] ?? '');
    const bytes = Buffer.isBuffer(data) ? plainBody(data) : undefined;
    this.hasTemplate = command !== undefined || url !== undefined;
    const bodyTemplate = typeof data === 'string' ? register(parseBodyTemplate(data, true)) : undefined;
    this.body = bodyTemplate ? bodyFiller(bodyTemplate, type) : bytes && (() => bytes);
    this.batch =
      options.batch &&
      new BatchTemplate({ command: this.command, url: urlTemplate, body: bodyTemplate, type }, options.batch);
    this.fieldlessBody =
      typeof data === 'string' && !this.hasTemplate ? bodyFiller(parseBodyTemplate(data, false), type) : this.body;
    this.upload = options.upload === undefined ? undefined : new UploadTemplate(options.upload, register);
    this.usesInput = !this.hasTemplate || templates.flatMap(placeholdersOf).length > 0;
    const outputTemplate = output === undefined ? undefined : register(parsePathTemplate(output));
    this.path = outputTemplate && pathFiller(outputTemplate);
    this.outputFolder = outputTemplate && dirname(`${typeof outputTemplate[0] === 'string' ? outputTemplate[0] : ''}x`);
    this.numbersOutput = placeholdersOf(outputTemplate ?? []).some(({ name }) => name === '#');
    this.secretNames = [
      ...this.varyingHeaders.flatMap(([header, template]) =>
        isCredentialName(header) ? placeholdersOf(template) : [],
      ),
      ...[this.command ?? [], ...templates.map((template) => [template])].flatMap(secretPlaceholdersOf),
      ...templates.flatMap(placeholdersOf).filter(({ name }) => isSecretField(name)),
    ].map(({ name }) => name);

    const namesIn = (template: Template = []): string[] => placeholdersOf(template).map(({ name }) => name);
    const isPart = (name: string, template: Template): boolean =>
      (template === outputTemplate ? URL_PARTS : PATH_PARTS).includes(name);
    this.namesOutputByUrl = namesIn(outputTemplate).some((name) => URL_PARTS.includes(name));
    this.optional = templates.flatMap((template) => namesIn(template).filter((name) => isPart(name, template)));
    const names = templates.flatMap((template) =>
      namesIn(template).flatMap((name) => (name === 'line' || name === '#' || isPart(name, template) ? [] : [[name]])),
    );
    this.wanted = this.hasTemplate ? names : [options.runsCommands ? ['url', 'command'] : ['url'], ...names];
    const { readFields = [], onNote } = options;
    const keyField = options.batch?.key?.field;
    if (keyField !== undefined && keyField !== '#' && keyField !== 'line') names.push([keyField]);
    this.unsent =
      onNote && new UnsentFieldWarner([...templates.flatMap(namesIn), ...readFields], this.hasTemplate, onNote);
  }

  /** Throws a `BadJobError` that says what is wrong with the record. */
  build(record: InputRecord, seq: number): Job {
    if (record.fault) throw new BadJobError(record.fault);
    if (this.isBatchLine(record.fields)) record.fields = new BatchFields(record.fields.value);
    const values: TemplateContext = { record, seq };
    const [task, fallback] = this.taskOf(values);
    this.unsent?.check(record, task);
    const secrets = secretsOfRecord(record);
    if (secrets && task.kind === 'http') task.secrets = secrets;
    return {
      seq,
      input: record.text,
      task,
      fields: record.fields,
      secrets,
      fallback: fallback === undefined || fallback === null ? undefined : this.fallbackOf(fallback, values),
      outputPath: this.output(values, task),
      row: this.batch?.rowOf(values, task),
    };
  }

  /** The path of the record's output file. If that needs the task and none is given, the task is built again. */
  output(values: TemplateContext, given?: Task): string | undefined {
    const urlOf = (): string | undefined => {
      const task = given ?? this.taskOf(values)[0];
      return task.kind === 'http' ? task.url : undefined;
    };
    return this.path?.({ ...values, into: 'output', urlOf });
  }

  /**
   * Whether this is a line of an OpenAI batch file, whose `custom_id` serves as its `id`. The journal identifies a job
   * partly by its `id`, so only lines that need the batch syntax (a relative URL or a JSON `body`) get one.
   */
  private isBatchLine(fields: Fields): fields is JsonFields {
    if (!(fields instanceof JsonFields) || !isJsonObject(fields.value) || this.command) return false;
    if (fields.value.custom_id === undefined || fields.names().some((name) => looseName(name) === 'id')) return false;
    const url = this.options.url ?? fields.value.url;
    const usesBase = this.options.baseUrl !== undefined && typeof url === 'string' && isRelative(url);
    return usesBase || (!this.hasTemplate && typeof url === 'string' && hasJsonBody(fields.value));
  }

  /** Builds the record's task. The fallback is returned as written, not yet built. */
  private taskOf(values: TemplateContext): [task: Task, fallback?: unknown] {
    const { record } = values;
    if (this.command)
      return [{ kind: 'command', command: this.command.map((word) => fill(word, { ...values, into: 'command' })) }];
    if (this.url) return [this.request({ url: this.url(values) }, values)];

    const { fields, table } = record;
    if (table) {
      const cell = (name: string): string | undefined => fields.get(name) || undefined;
      const method = cell('method') ?? this.options.method;
      // Without a method, a "body" column is more likely a page's text than something to post.
      const row = {
        url: cell('url'),
        command: cell('command'),
        method,
        body: method && !/^(GET|HEAD)$/i.test(method) ? cell('body') : undefined,
      };
      return [this.fromObject(row, values), cell('fallback')];
    }
    if (!(fields instanceof JsonFields) || typeof fields.value === 'string')
      return [this.fromLine(record.value.trim(), values)];
    if (!isJsonObject(fields.value))
      throw new BadJobError('it is data, not a job. Write a job like {"url": "…"}, or give a template.');
    const written = withLowerCaseKeys(fields.value);
    return [this.fromObject(written, values), written.fallback];
  }

  private fallbackOf(written: unknown, values: TemplateContext): Task {
    try {
      const fallback = typeof written === 'string' && looksLikeJsonObject(written) ? parseJson(written) : written;
      if (typeof fallback === 'string') return this.fromLine(fallback.trim(), values);
      if (isJsonObject(fallback) && !fallback.fallback) return this.fromObject(withLowerCaseKeys(fallback), values);
      throw new BadJobError('it must be a job, with no fallback of its own.');
    } catch (error) {
      throw error instanceof BadJobError ? new BadJobError(`its fallback: ${error.message}`) : error;
    }
  }

  private fromLine(line: string, values: TemplateContext): Task {
    const match = REQUEST_LINE.exec(line);
    const method = match?.[1];
    const rest = match?.[2] ?? '';
    const url = rest.includes('#') ? rest.replace(/\s#.*/s, '').trimEnd() : rest;
    const { runsCommands, baseUrl } = this.options;
    if (!runsCommands) return this.request({ url: absoluteUrl(url, baseUrl), method }, values);
    // Without a method, a line that starts with a slash is the path of a program.
    const isUrl = /^https?:\/\//i.test(url) || (baseUrl && method && url.startsWith('/'));
    // Only an upper-case method counts: `head https://…` is an odd command, but still a command.
    if (isUrl && method === method?.toUpperCase())
      return this.request({ url: absoluteUrl(url, baseUrl), method }, values);
    return commandIn({ command: line });
  }

  private fromObject(job: JsonObject, values: TemplateContext): Task {
    const url = textIn(job, 'url');
    const hasCommand = job.command !== undefined && job.command !== null;
    const { runsCommands, baseUrl } = this.options;
    if (url === undefined) {
      if (hasCommand && runsCommands) return commandIn(job);
      if (hasCommand) throw new BadJobError('it is a command, and throttle fetch runs none. Use throttle run.');
      throw new BadJobError(`it has no "url"${runsCommands ? ' or "command"' : ''}. Add one, or give a template.`);
    }
    if (hasCommand && runsCommands) throw new BadJobError('it has both a "url" and a "command". Keep one.');
    const body = bodyIn(job);
    return this.request(
      { url: absoluteUrl(url.trim(), baseUrl), method: textIn(job, 'method')?.trim(), headers: headersIn(job), body },
      values,
    );
  }

  private request(own: Request, given: TemplateContext): HttpTask {
    const values: TemplateContext = this.hasTemplate
      ? given
      : { record: given.record, seq: given.seq, urlOf: () => own.url };
    const body = own.body ?? (values.record.fields === NO_FIELDS ? this.fieldlessBody : this.body)?.(values);
    const method =
      own.method === undefined
        ? (this.options.method ?? this.upload?.method ?? (body ? 'POST' : 'GET'))
        : parseMethod(own.method);
    let headers = body ? this.headersWithType(body.type) : this.commonHeaders;
    if (own.headers || this.varyingHeaders.length > 0) {
      const varying = collectHeaders(this.varyingHeaders.map(([name, template]) => [name, fill(template, values)]));
      headers = { ...headers, ...varying, ...collectHeaders(own.headers ?? []) };
    }
    if (own.headers) this.noteRepeats(own.headers, values.record);
    // A URL parser would silently drop the tab, and join the text on either side.
    if (own.url.includes('\t')) throw new BadJobError('its URL has a tab in it. For columns, use --format tsv.');
    const task = httpTask(method, own.url, headers, body?.bytes);
    return this.upload?.addTo(task, values) ?? task;
  }

  private noteRepeats(headers: readonly HeaderPair[], { source, line }: InputRecord): void {
    for (const note of repeatedHeaderNotes(headers)) {
      if (!this.headerNotes.has(note)) this.options.onNote?.(`${source}:${line}: ${note}`);
      this.headerNotes.add(note);
    }
  }

  private headersWithType(type: string): RequestHeaders {
    const headers = this.typedHeaders.get(type) ?? { 'content-type': type, ...this.commonHeaders };
    this.typedHeaders.set(type, headers);
    return headers;
  }
}
