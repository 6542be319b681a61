import { jsonText } from '../input/fields.js';
import type { InputRecord } from '../input/records.js';
import { type Placeholder, parseAnswerTemplate, placeholdersOf, type Template } from '../input/templates/template.js';
import { urlFiller, withFixedHost } from '../input/templates/url.js';
import type { Fields } from '../job/job.js';
import { describeMissIn, valueIn } from '../picking/answer-path.js';
import type { JsonOutput } from '../picking/json-output.js';
import { BadJobError, UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';

/** What a job's answers have given for the placeholders of `--poll` and `--follow`, by PATH. */
export type AnswerValues = Readonly<Record<string, string>>;

export interface AddressContext {
  values: AnswerValues;
  record: InputRecord;
  seq: number;
  /** The URL of the latest answer, which a relative link is resolved against. */
  base: string | undefined;
}

const URL_START = /^(https?:\/\/|\/)/i;

function fieldsOf({ values, record: { fields } }: AddressContext): Fields {
  return {
    get: (name: string): string | undefined => (Object.hasOwn(values, name) ? values[name] : fields.get(name)),
    names: (): string[] => fields.names(),
  };
}

/** The template of `--poll` or `--follow`. Its placeholders are PATHs of an answer, and otherwise the row's fields. */
export class AddressTemplate {
  private readonly template: Template;

  constructor(
    private readonly flag: string,
    text: string,
    private readonly baseUrl: URL | undefined,
  ) {
    this.template = parseAnswerTemplate(text.trim());
    const [start] = this.template;
    const hasOpenBrace = /\{[^}]*$/.test(text);
    if (hasOpenBrace || (typeof start === 'string' && !URL_START.test(start)))
      throw new UsageError(
        `${flag}: ${quote(text)} is not an address. Write one like https://example.com/jobs/{id}, /jobs/{id} or {status_url}.`,
      );
  }

  /** The origin that the user typed, if any. */
  get origin(): string | undefined {
    const [start] = this.template;
    const typed = typeof start === 'string' ? /^https?:\/\/[^/]+(?=\/)/i.exec(start)?.[0] : undefined;
    return typed !== undefined && URL.canParse(typed) ? new URL(typed).origin : undefined;
  }

  /** The values that this answer has for the placeholders. */
  valuesIn(output: JsonOutput): AnswerValues {
    return Object.fromEntries(
      placeholdersOf(this.template).flatMap(({ name }) => {
        const value = name === 'line' || name === '#' ? undefined : (valueIn(output, name, output.value) ?? '');
        return value === undefined || value === '' ? [] : [[name, typeof value === 'string' ? value : jsonText(value)]];
      }),
    );
  }

  canFill(context: AddressContext): boolean {
    return this.missingIn(fieldsOf(context)) === undefined;
  }

  /** Throws a `BadJobError` if a placeholder has no value. `output` is the answer that should have had it. */
  fill(given: AddressContext, output: JsonOutput): string {
    const { record, seq, base } = given;
    const fields = fieldsOf(given);
    const missing = this.missingIn(fields);
    if (missing) {
      const isEmpty = valueIn(output, missing.name, output.value) !== undefined;
      const why = isEmpty
        ? 'it is null or empty'
        : output.value === undefined
          ? 'it is not JSON'
          : describeMissIn(output, missing.name);
      throw new BadJobError(`${this.flag} finds no ${missing.written} in the answer: ${why}`);
    }
    const context = { record: { ...record, table: undefined, fields }, seq };
    return urlFiller(this.withHost(fields, record.value, base))(context);
  }

  private missingIn(fields: Fields): Placeholder | undefined {
    return placeholdersOf(this.template).find(({ name }) => name !== 'line' && name !== '#' && !fields.get(name));
  }

  /** A value at the very start is a link, and is not encoded. */
  private withHost(fields: Fields, line: string, base: string | undefined): Template {
    const [first = '', ...rest] = this.template;
    if (typeof first === 'string') {
      if (!first.startsWith('/') || this.baseUrl) return withFixedHost(this.template, this.baseUrl);
      if (base === undefined) throw new BadJobError(`${this.flag} has no host. Write a whole URL, or give --base-url`);
      return [new URL(base).origin + first, ...rest];
    }
    const link = (first.name === 'line' ? line : (fields.get(first.name) ?? '')).trim();
    if (!link.includes('/') || !URL.canParse(link, base))
      throw new BadJobError(`${this.flag}: ${first.written} is not a URL. Write the rest of the address around it`);
    const { href } = new URL(link, base);
    return [typeof rest[0] === 'string' && rest[0].startsWith('/') ? href.replace(/\/$/, '') : href, ...rest];
  }
}
