import * as v from 'valibot';
import { UsageError } from '../support/errors.js';
import { quote, suggestion } from '../support/text.js';
import { OPTIONS, type Option, type OptionKey } from './options.js';

export type Scalar = string | number | boolean;
export type RawValue = Scalar | Record<string, Scalar> | Array<Scalar | Record<string, Scalar>>;
type Globs = Scalar | Scalar[];

export interface RuleData {
  match: Partial<
    Record<'host' | 'url' | 'method' | 'command', Globs> & Record<'header' | 'field', Record<string, Globs>>
  >;
  exempt?: boolean | string[];
  rate?: RawValue;
  limit?: RawValue;
  burst?: RawValue;
  per?: RawValue;
  jobsPerHost?: RawValue;
  header?: RawValue;
  authCommand?: RawValue;
}

export type Section = Partial<Record<OptionKey, RawValue>> & { rules?: RuleData[] };
export type ConfigData = Section & { profiles?: Record<string, Section> };

type Entries = Record<string, v.GenericSchema>;

function described(schema: v.GenericSchema, description: string): v.GenericSchema {
  return v.optional(v.pipe(schema, v.description(description)));
}

function object(entries: Entries): v.GenericSchema {
  const keys = Object.keys(entries);
  return v.strictObject(entries, ({ expected, input }): string => {
    if (expected === 'Object') return `it must be an object, with keys like ${keys.slice(0, 3).join(', ')}.`;
    if (expected !== 'never') return 'it is missing. Add it.';
    const key = String(input);
    const positive = /^no[-_A-Z]/.test(key) ? key.replace(/^no[-_]?/, '').toLowerCase() : '';
    if (keys.includes(positive)) return `unknown key ${quote(key)}. Write "${positive}": false.`;
    return `unknown key ${quote(key)}.${suggestion(key, keys) || ` The keys here are ${keys.join(', ')}.`}`;
  });
}

/** The schema of an option's JSON type. The option's own parser checks the value later, after `${VAR}` is expanded. */
function shapeOf({ key, value, repeats, choices }: Option): v.GenericSchema {
  const [string, number] = [v.string(), v.number()];
  const named = v.record(string, v.union([string, number]));
  if (!value) return v.union([v.boolean(), string], 'it must be true or false.');
  if (key === 'header')
    return v.union([string, v.array(v.union([string, named])), named], 'it must be "Name: value", or a list of such.');
  if (key === 'retryOn' || key === 'accept')
    return v.union([string, number, v.array(v.union([string, number]))], 'it must be a list, like [429, "5xx"].');
  if (repeats) return v.union([string, number, v.array(string)], `it must be text (${value}), or a list of such.`);
  if (choices) return v.union([v.picklist(choices), string], `it must be one of ${choices.join(', ')}.`);
  return v.union([string, number], `it must be one value (${value}), as text or a number.`);
}

function entriesOf(options: readonly Option[]): Entries {
  return Object.fromEntries(
    options.map((option) => [
      option.key,
      described(shapeOf(option), `${option.negated ? 'false: ' : ''}${option.help}`),
    ]),
  );
}

const globs = v.union(
  [v.string(), v.number(), v.boolean(), v.array(v.union([v.string(), v.number()]))],
  'it must be a glob, or a list of globs.',
);
const namedGlobs = v.record(v.string(), globs, 'it must be an object of names and globs, like {"name": "value*"}.');
const rule = object({
  match: object({
    host: described(globs, 'the host, with or without its port'),
    url: described(globs, 'the URL, or its path if the glob starts with /'),
    method: described(globs, 'the HTTP method'),
    command: described(globs, 'the whole command line'),
    header: described(namedGlobs, "the request's headers, by name"),
    field: described(namedGlobs, "the job's columns or JSON fields, by name"),
  }),
  exempt: described(
    v.union([v.boolean(), v.array(v.string())], 'it must be true, or a list of labels.'),
    'exempt the matched jobs from all other limits (true), or from the limits with these labels',
  ),
  ...entriesOf(
    OPTIONS.filter(({ key }) =>
      ['rate', 'limit', 'burst', 'per', 'jobsPerHost', 'header', 'authCommand'].includes(key),
    ),
  ),
});
const rules = described(
  v.array(rule, 'it must be a list of rules.'),
  'limits and headers for the jobs that match; only the first matching rule applies',
);
const settable = OPTIONS.filter(({ flagOnly }) => !flagOnly);
const profile = object({ ...entriesOf(settable.filter(({ key }) => key !== 'profile')), rules });

export const CONFIG_SCHEMA: v.GenericSchema = object({
  $schema: v.optional(v.string()),
  ...entriesOf(settable),
  rules,
  profiles: described(
    v.record(v.string(), profile, 'it must be an object of profiles by name.'),
    'named groups of settings, selected with --profile',
  ),
});

export function validateConfig(data: unknown, path: string): ConfigData {
  if (Array.isArray(data)) throw new UsageError(`${path}: it is a list. Write an object, like {"rate": "10/s"}.`);
  const [issue] = v.safeParse(CONFIG_SCHEMA, data, { abortEarly: true }).issues ?? [];
  if (!issue) return data as ConfigData;
  const keys = (issue.path ?? []).slice(0, issue.expected === 'never' ? -1 : undefined).map(({ key }) => key);
  const place = keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${key}`)).join('');
  throw new UsageError(`${path}${place.replace(/^\./, ': ')}: ${issue.message}`);
}
