import type { HttpTask, Task } from '../job/job.js';
import { quote } from '../support/text.js';
import { isJsonObject, JsonFields } from './fields.js';
import type { InputRecord } from './records.js';

type JobPart = 'body' | 'content' | 'query' | 'headers' | 'method' | 'command';

/**
 * What other clients (requests, httpx, axios, got, Guzzle, curl and subprocess) call the parts of a job. The names
 * under `content` are also common names for plain data, so they count only if the request lacks a body.
 */
const NAMES: Readonly<Record<JobPart, readonly string[]>> = {
  body: ['body', 'json', 'data', 'form', 'formdata', 'formparams', 'multipart', 'payload', 'postdata'],
  content: ['file', 'files', 'content', 'text', 'upload', 'query', 'variables'],
  query: ['params', 'qs', 'searchparams', 'queryparams', 'querystring'],
  headers: ['headers', 'header', 'auth', 'cookies'],
  method: ['method', 'verb', 'httpmethod'],
  command: ['args', 'argv', 'arguments', 'env', 'cwd', 'stdin'],
};
const PARTS = new Map(Object.entries(NAMES).flatMap(([part, names]) => names.map((name) => [name, part as JobPart])));
const TAKES_BODY = ['POST', 'PUT', 'PATCH'];
/** A `method` field with any other value is plain data, such as a payment method. */
const HTTP_METHOD = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|TRACE|QUERY|PURGE|PROPFIND)$/;
const MAX_NAMES = 1000;

const BODY_FIX = 'Put the body in "json", or its text in "body".';
const FIXES: Readonly<Record<JobPart, string>> = {
  body: BODY_FIX,
  content: BODY_FIX,
  query: 'Put a query in the "url", and a body in "json" or "body".',
  headers: 'Put headers in the "headers" of a JSON job, or give -H.',
  method: 'Call it "method".',
  command: 'Put all that the command needs in "command".',
};

function plainName(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '');
}

function methodIn({ fields }: InputRecord, name: string): string | undefined {
  return HTTP_METHOD.exec(fields.get(name)?.trim().toUpperCase() ?? '')?.[0];
}

/**
 * Warns, once per name, about an input field that looks like part of the job but is not sent, such as `data` or
 * `params`.
 */
export class UnsentFieldWarner {
  private readonly used: ReadonlySet<string>;
  /** The part of a job that each name suggests. `null` if the name needs no warning, or has already had one. */
  private readonly seen = new Map<string, JobPart | 'other' | null>();

  /** `used` are the fields that templates, limits and rules read. With `hasTemplate`, records are data and not jobs. */
  constructor(
    used: readonly string[],
    private readonly hasTemplate: boolean,
    private readonly onNote: (message: string) => void,
  ) {
    this.used = new Set(used.flatMap((name) => [name, name.replace(/\..*/s, '')]).map(plainName));
  }

  check(record: InputRecord, task: Task): void {
    const { fields } = record;
    for (const name of fields.names()) {
      const kind = this.kindOf(name, record);
      const part = kind && this.missingPart(kind, name, record, task);
      if (!part || !fields.get(name)) continue;
      this.seen.set(name, null);
      this.onNote(
        `${record.source}:${record.line}: ${quote(name)} is not part of the job as it is sent. ${this.fixFor(part, name, record)}`,
      );
    }
  }

  private kindOf(name: string, { table }: InputRecord): JobPart | 'other' | null {
    let kind = this.seen.get(name);
    if (kind !== undefined) return kind;
    const isUsed = this.used.has(plainName(name)) || (table && this.used.has(String(table.columns.indexOf(name) + 1)));
    kind = isUsed || /^fallback$/i.test(name) ? null : (PARTS.get(plainName(name)) ?? 'other');
    if (this.seen.size < MAX_NAMES || kind !== 'other') this.seen.set(name, kind);
    return kind;
  }

  private missingPart(kind: JobPart | 'other', name: string, record: InputRecord, task: Task): JobPart | undefined {
    if (task.kind !== 'http') return kind === 'command' && !this.hasTemplate ? kind : undefined;
    const lacksBody = !task.body && TAKES_BODY.includes(task.method);
    if (kind === 'other' || kind === 'content') {
      const isNested = (lacksBody || name === 'query') && holdsObject(record, name);
      if (lacksBody) return kind === 'content' || (isNested && !this.hasTemplate) ? 'body' : undefined;
      return isNested && !this.hasTemplate && !task.body ? 'query' : undefined;
    }
    if (kind === 'body' && lacksBody) return kind;
    if (kind === 'command') return undefined;
    if (this.hasTemplate) return this.isLostToTemplate(kind, name, record, task) ? kind : undefined;
    if (kind === 'body') return this.mayMeanPost(record, task) ? kind : undefined;
    const isRead = plainName(name) === 'method' || (name.toLowerCase() === 'headers' && !record.table);
    return isRead ? undefined : kind;
  }

  /**
   * With `--url`, a record is only data. Returns true if it is written like a request, and so was likely meant as one.
   */
  private isLostToTemplate(part: JobPart, name: string, record: InputRecord, task: HttpTask): boolean {
    if (this.used.has('line')) return false;
    if (part === 'method') return (methodIn(record, name) ?? task.method) !== task.method;
    const method = methodIn(record, 'method');
    if (!method && !record.fields.get('url')) return false;
    if (part !== 'body') return true;
    return method !== 'GET' && method !== 'HEAD' && (!task.body || plainName(name) === 'json');
  }

  /** In curl, a body with no method implies POST, so the user may expect that. */
  private mayMeanPost({ fields }: InputRecord, task: HttpTask): boolean {
    return !task.body && !fields.get('method');
  }

  private fixFor(part: JobPart, name: string, record: InputRecord): string {
    if (this.hasTemplate) return templateFixFor(part, name, record);
    const { table } = record;
    if (plainName(name) === 'query')
      return `Put a query in the "url". If it is a body, as in GraphQL, ${table ? 'put it in a "body" column' : 'write "json": {"query": …}'}.`;
    return table && part === 'body' ? 'A table sends its "body" column, with a "method" like POST.' : FIXES[part];
  }
}

function templateFixFor(part: JobPart, name: string, record: InputRecord): string {
  if (part === 'method')
    return `With --url, every request has the same method. Give -X ${methodIn(record, name)}, or leave out --url and give each job a "url" and a "method".`;
  if (part === 'headers')
    return `To send it, add a header like -H 'Name: {${name}${holdsObject(record, name) ? '.Name' : ''}}'.`;
  if (part === 'query') return 'To send it, give each of its parameters a placeholder in --url.';
  const asBody = `To send it as the body, add --data '{${name}}'.`;
  return plainName(name) === 'query' ? `${asBody} To send it in the URL, write {${name}} in --url.` : asBody;
}

function holdsObject({ fields }: InputRecord, name: string): boolean {
  return fields instanceof JsonFields && isJsonObject(fields.find(name));
}
