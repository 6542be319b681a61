import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import { fromTop } from '../picking/answer-path.js';
import type { JsonOutput } from '../picking/json-output.js';
import { beforeWildcard, entersString, valueAt } from '../picking/path.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import { HEADER } from '../support/header-prefix.js';
import { type Body, bodyOf } from './body.js';
import { envelopeOf, type Field } from './envelope.js';
import { digestOfLists, idsOf, itemsIn } from './items.js';
import { numberOf, objectsIn } from './values.js';

const MAX_KEYS = 32;

export interface PageOptions {
  select?: string;
  /** The PATHs of `--ignore-sign`. */
  ignored?: readonly string[];
}

/** One response of a paginated job, split into its items and the fields around them. */
export class Page {
  readonly format: Body['format'];
  readonly value: unknown;
  /** Undefined if the body has no array. */
  readonly items: unknown[] | undefined;
  /** The number of items, or of lines if the body is plain text. */
  readonly size: number | undefined;
  /** The headers and the body's fields outside the items, except those named by `--ignore-sign`. */
  readonly fields: Field[];
  /** The field that holds `items`. */
  readonly itemsField: Field | undefined;
  /** The items' ids, if every item has a distinct id. An item's other values may differ between two responses. */
  readonly ids: string[] | undefined;
  private readonly ignored: readonly string[];

  /**
   * `request` is what was sent, and `url` is where the response came from. `number` starts at 1. Pass `body` to use
   * that instead of parsing `output`.
   */
  constructor(
    readonly output: JsonOutput,
    readonly request: HttpTask,
    readonly url: string,
    readonly number: number,
    options: PageOptions,
    body: Body = bodyOf(output),
  ) {
    const { format, value, records, lines } = body;
    const { ignored = [] } = options;
    // The listing is the array that a `*` goes through, and not what is picked from its items.
    const select = options.select && beforeWildcard(fromTop(options.select) || '.');
    const selected = select === undefined ? undefined : valueAt(value, select);
    if (Array.isArray(selected) && entersString(value, select ?? ''))
      throw new BadJobError(
        "its items are inside a string, where signs of a next page can't be seen. Leave out --paginate",
      );
    this.format = format;
    this.value = value;
    this.items = records ?? (Array.isArray(selected) ? selected : itemsIn(value));
    this.size = this.items?.length ?? lines;
    this.ids = idsOf(this.items ?? []);
    this.ignored = ignored.map((path) => `${path.toLowerCase()}.`);
    this.fields = envelopeOf(output, value, this.items, Array.isArray(selected) ? select : undefined).filter(
      ({ path }) => !this.ignores(path),
    );
    this.itemsField = this.items && this.fields.find((field) => field.value === this.items);
  }

  get isEmpty(): boolean {
    return !this.items?.length;
  }

  /** Identifies the page's content. Only arrays are hashed, as a request id or timestamp changes in every response. */
  get digest(): string {
    const { value, items } = this;
    const { stdout } = this.output.attempt;
    if (this.format !== 'json' && !items) return digest(`${stdout?.size} ${stdout?.excerpt()}`).slice(0, 16);
    const arrays = objectsIn(value).flatMap(({ object }) =>
      Object.entries(object).filter(([key, each]) => Array.isArray(each) && each !== items && !/^_?links?$/.test(key)),
    );
    const others = arrays.map(([, array]) => idsOf(array as unknown[]) ?? (array as unknown[]));
    return digestOfLists([this.ids ?? items ?? [value], ...others]).slice(0, 16);
  }

  get keys(): string[] | undefined {
    return isJsonObject(this.value) ? Object.keys(this.value).slice(0, MAX_KEYS) : undefined;
  }

  /** The value at a PATH, which may be `header:NAME`. Undefined if the user said to ignore that PATH. */
  at(path: string): unknown {
    if (this.ignores(path)) return undefined;
    return path.startsWith(HEADER) ? this.output.header(path.slice(HEADER.length)) : valueAt(this.value, path, true);
  }

  /** The whole number at a PATH, or NaN. */
  numberAt(path: string): number {
    return numberOf(this.at(path));
  }

  /** Whether a field describes the listing itself: it is beside or above the items, or under a key like `meta`. */
  describesListing({ parent }: Field): boolean {
    const own = this.itemsField?.parent ?? '';
    if (own.startsWith(parent) || parent.startsWith(HEADER)) return true;
    const steps = (parent.startsWith(own) ? parent.slice(own.length) : parent).split('.').slice(0, -1);
    return steps.every((step) => /meta|pag|info|cursor|link|nav|result|response|data|^\d+$/i.test(step));
  }

  /** Treats a part of the body as a page of its own. `prefix` is the part's PATH, with a trailing dot. */
  within(prefix: string, value: unknown): Page {
    const start = prefix.toLowerCase();
    const ignored = this.ignored.flatMap((path) => (path.startsWith(start) ? [path.slice(start.length, -1)] : []));
    return new Page(this.output, this.request, this.url, 1, { ignored }, { format: 'json', value });
  }

  ignores(path: string): boolean {
    return this.ignored.some((start) => `${path.toLowerCase()}.`.startsWith(start));
  }
}
