import type { HttpTask, Task } from '../job/job.js';
import { quote } from '../support/text.js';
import { isJsonObject, JsonFields } from './fields.js';
import type { InputRecord } from './records.js';

type Part = 'body' | 'content' | 'query' | 'headers' | 'method' | 'command';

/**
 * What other clients call the parts of a job: requests, httpx, axios, got, Guzzle, curl and subprocess. The names of
 * `content` are also everyday names for a job's own data, and count only where a body is missing.
 */
const NAMES: Readonly<Record<Part, readonly string[]>> = {
  body: ['body', 'json', 'data', 'form', 'formdata', 'formparams', 'multipart', 'payload', 'postdata'],
  content: ['file', 'files', 'content', 'text', 'upload', 'query', 'variables'],
  query: ['params', 'qs', 'searchparams', 'queryparams', 'querystring'],
  headers: ['headers', 'header', 'auth', 'cookies'],
  method: ['verb', 'httpmethod'],
  command: ['args', 'argv', 'arguments', 'env', 'cwd', 'stdin'],
};
const PARTS = new Map(Object.entries(NAMES).flatMap(([part, names]) => names.map((name) => [name, part as Part])));
const TAKES_BODY = ['POST', 'PUT', 'PATCH'];
const MOST_NAMES = 1000;

const BODY_FIX = 'Put the body in "json", or its text in "body".';
const FIXES: Readonly<Record<Part, string>> = {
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

/** Says, once for each name, that a field which looks like a part of its job is not sent. */
export class UnsentFields {
  private readonly used: ReadonlySet<string>;
  /** What each name stands for. `null` is a name that needs no note, or has had it. */
  private readonly seen = new Map<string, Part | 'other' | null>();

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

  private kindOf(name: string, { table }: InputRecord): Part | 'other' | null {
    let kind = this.seen.get(name);
    if (kind !== undefined) return kind;
    const isUsed = this.used.has(plainName(name)) || (table && this.used.has(String(table.columns.indexOf(name) + 1)));
    kind = isUsed || /^fallback$/i.test(name) ? null : (PARTS.get(plainName(name)) ?? 'other');
    if (this.seen.size < MOST_NAMES || kind !== 'other') this.seen.set(name, kind);
    return kind;
  }

  private missingPart(kind: Part | 'other', name: string, record: InputRecord, task: Task): Part | undefined {
    if (task.kind !== 'http') return kind === 'command' && !this.hasTemplate ? kind : undefined;
    const lacksBody = !task.body && TAKES_BODY.includes(task.method);
    if (kind === 'other' || kind === 'content') {
      const isNested = (lacksBody || name === 'query') && holdsObject(record, name);
      if (lacksBody) return kind === 'content' || (isNested && !this.hasTemplate) ? 'body' : undefined;
      return isNested && !this.hasTemplate && !task.body ? 'query' : undefined;
    }
    if (kind === 'body') return lacksBody || this.mayMeanPost(record, task) ? kind : undefined;
    const isRead = name.toLowerCase() === 'headers' && !record.table;
    return this.hasTemplate || isRead || kind === 'command' ? undefined : kind;
  }

  /** In curl, a body with no method makes a POST. */
  private mayMeanPost({ fields }: InputRecord, task: HttpTask): boolean {
    return !task.body && !this.hasTemplate && !fields.get('method');
  }

  private fixFor(part: Part, name: string, { table }: InputRecord): string {
    if (this.hasTemplate) return `To send it as the body, add --data '{${name}}'.`;
    return table && part === 'body' ? 'A table sends its "body" column, with a "method" like POST.' : FIXES[part];
  }
}

function holdsObject({ fields }: InputRecord, name: string): boolean {
  return fields instanceof JsonFields && isJsonObject(fields.find(name));
}
