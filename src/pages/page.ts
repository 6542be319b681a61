import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import type { JsonOutput } from '../picking/json-output.js';
import { valueAt } from '../picking/path.js';
import { digest } from '../support/digest.js';
import { type Body, bodyOf } from './body.js';
import { envelopeOf, type Field } from './envelope.js';
import { digestOfLists, idsOf, itemsIn } from './items.js';
import { numberOf, objectsIn } from './values.js';

const MOST_KEYS = 32;
const HEADER = 'header:';

export interface PageOptions {
  select?: string;
  /** The PATHs of `--ignore-sign`. */
  ignored?: readonly string[];
}

/** One response of a job with pages. */
export class Page {
  readonly format: Body['format'];
  readonly value: unknown;
  /** Nothing where it has no array at all. */
  readonly items: unknown[] | undefined;
  /** How many items, or lines of a text, it has. */
  readonly size: number | undefined;
  /** What it has outside its items, less what the user said to ignore. */
  readonly fields: Field[];
  readonly itemsField: Field | undefined;
  /** What each item is known by, if they all have an id. The rest of an item may differ between two answers. */
  readonly ids: string[] | undefined;
  private readonly ignored: readonly string[];

  /** `request` is what was asked for, and `url` where the answer came from. `number` is from 1. `body` stands in for the output's. */
  constructor(
    readonly output: JsonOutput,
    readonly request: HttpTask,
    readonly url: string,
    readonly number: number,
    { select, ignored = [] }: PageOptions,
    body: Body = bodyOf(output),
  ) {
    const { format, value, records, lines } = body;
    const selected = select === undefined ? undefined : valueAt(value, select);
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

  /** Its arrays alone, as a request id or a time beside them differs between two answers. */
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
    return isJsonObject(this.value) ? Object.keys(this.value).slice(0, MOST_KEYS) : undefined;
  }

  /** What is at a PATH, which may be `header:NAME`. */
  at(path: string): unknown {
    if (this.ignores(path)) return undefined;
    return path.startsWith(HEADER) ? this.output.header(path.slice(HEADER.length)) : valueAt(this.value, path, true);
  }

  /** NaN where it has none there. */
  numberAt(path: string): number {
    return numberOf(this.at(path));
  }

  /** Whether a field tells of the listing itself: it is beside or above the items, or under keys like `meta`. */
  isOfListing({ parent }: Field): boolean {
    const own = this.itemsField?.parent ?? '';
    if (own.startsWith(parent) || parent.startsWith(HEADER)) return true;
    const steps = (parent.startsWith(own) ? parent.slice(own.length) : parent).split('.').slice(0, -1);
    return steps.every((step) => /meta|pag|info|cursor|link|nav|result|response|data|^\d+$/i.test(step));
  }

  /** A part of the body as a page of its own. `prefix` is its PATH, with a dot at the end. */
  within(prefix: string, value: unknown): Page {
    const start = prefix.toLowerCase();
    const ignored = this.ignored.flatMap((path) => (path.startsWith(start) ? [path.slice(start.length, -1)] : []));
    return new Page(this.output, this.request, this.url, 1, { ignored }, { format: 'json', value });
  }

  ignores(path: string): boolean {
    return this.ignored.some((start) => `${path.toLowerCase()}.`.startsWith(start));
  }
}
