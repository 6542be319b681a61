import { checkHeader, parseMethod, splitHeader } from '../job/http-task.js';
import { type Limit, parseLimit } from '../limiter/limit.js';
import { parseNext } from '../pages/given-way.js';
import { parseColumn } from '../picking/picker.js';
import { parseRetryOn } from '../retry/retry-on.js';
import { parseDuration } from '../support/duration.js';
import * as values from './values.js';

export type CommandName = 'run' | 'fetch' | 'exec' | 'wait' | 'pipe' | 'status' | 'reset' | 'proxy' | 'completion';

/** The one definition from which a flag, its config key, its variable, its help and its completion come. */
export interface OptionSpec<T = unknown> {
  help: string;
  for: readonly CommandName[];
  /** What help calls the value. A switch has none. */
  value?: string;
  parse?(text: string): T;
  choices?: readonly string[];
  short?: string;
  /** A switch that is on unless `--no-NAME` is given. */
  negated?: true;
  repeats?: true;
  /** It has no config key. */
  flagOnly?: true;
}

const LISTS = ['run', 'fetch'] as const;
const TRIERS = [...LISTS, 'exec', 'proxy'] as const;
const LIMITED = [...TRIERS, 'wait', 'pipe'] as const;
const STORED = [...LIMITED, 'status', 'reset'] as const;
const HOOKED = [...LISTS, 'exec'] as const;
const SENDERS = [...LISTS, 'proxy'] as const;
const text = { parse: values.someText };
const duration = { value: 'D', parse: parseDuration };

function parseHeader(header: string): [name: string, value: string] {
  const pair = splitHeader(header);
  checkHeader(...pair);
  return pair;
}

// biome-ignore format: a table reads best at one option a line
export const OPTION_GROUPS = {
  Limits: {
    rate: { for: LIMITED, value: 'N/PERIOD', repeats: true, parse: (rate: string): Limit => parseLimit('rate', rate), help: 'an even pace, like 10/s or 15/900s; takes ,per=FIELD ,cost=FIELD ,settle=PATH ,label=NAME' },
    burst: { for: LIMITED, value: 'B', parse: values.wholeNumber(1), help: "let B of --rate's starts go back to back" },
    limit: { for: LIMITED, value: 'N/PERIOD', repeats: true, parse: (rate: string): Limit => parseLimit('limit', rate), help: 'a quota: any speed, at most N in any PERIOD; also takes ,fixed ,bucket=SIZE and ,calendar[=ZONE]' },
    per: { for: LIMITED, value: 'FIELD', ...text, help: 'a budget for each value of FIELD: host, a column, a JSON field' },
    field: { for: ['exec', 'wait'], value: 'NAME=VALUE', repeats: true, parse: values.parseField, help: "a field of the one job, for a limit's per= or cost= and for rules" },
    jobs: { for: SENDERS, short: 'j', value: 'N', parse: values.wholeNumber(1), help: 'the most that run at once (default: 16, and more for requests whose limit needs them)' },
    jobsPerHost: { for: SENDERS, value: 'N', parse: values.wholeNumber(1), help: 'how many run at once on one host (default: no host takes the slots that others need)' },
    margin: { for: [...TRIERS, 'wait'], ...duration, help: 'room for network jitter (default: 5% of the interval, at most 2s); 0 turns it off' },
    maxWait: { for: LIMITED, ...duration, help: 'end a job that would wait longer than D' },
    onLimit: { for: LIMITED, value: 'ACTION', ...values.oneOf('fail', 'skip'), help: 'fail or skip a job that would wait too long; alone, it means --max-wait 0' },
    name: { for: STORED, value: 'NAME', ...text, help: 'keep the budget between runs, and share it with every process that uses NAME' },
    store: { for: STORED, value: 'PATH|URL', ...text, help: 'where named budgets live: a SQLite file, redis:// or rediss:// (one server or a Cluster), or redis+sentinel://' },
  },
  Jobs: {
    url: { for: ['fetch'], value: 'TEMPLATE', ...text, help: 'make a request of each line or row, like https://example.com/items/{id}' },
    format: { for: LISTS, value: 'FORMAT', ...values.oneOf('lines', 'jsonl', 'csv', 'tsv'), help: 'lines, jsonl, csv or tsv (default: by extension, else lines)' },
    null: { for: [...LISTS, 'pipe'], short: '0', help: 'lines end with NUL, as from find -print0' },
    shell: { for: HOOKED, value: 'PATH', ...text, help: 'the shell for commands and hooks (default: /bin/sh)' },
    shard: { for: LISTS, value: 'I/N', parse: values.parseShard, help: 'run only part I of N of the input' },
  },
  HTTP: {
    method: { for: LISTS, short: 'X', value: 'METHOD', parse: parseMethod, help: 'the method (default: GET, or POST with a body)' },
    header: { for: SENDERS, short: 'H', value: 'HEADER', repeats: true, parse: parseHeader, help: "send a header, written 'Name: value', or those of @FILE" },
    data: { for: LISTS, short: 'd', value: 'TEXT|@FILE', repeats: true, parse: values.anyText, help: 'send a body' },
    baseUrl: { for: LISTS, value: 'URL', parse: values.parseUpstream, help: "what a job's /path is relative to" },
    authCommand: { for: SENDERS, value: 'CMD', ...text, help: 'a shell command that prints a token or header lines; it runs at first, and again after a 401' },
    insecure: { for: SENDERS, help: "don't verify TLS certificates" },
  },
  Pages: {
    paginate: { for: LISTS, help: "follow each job's next page to the end" },
    next: { for: LISTS, value: 'HOW', parse: parseNext, help: 'where the next page is: the PATH of its URL, PARAM=PATH for a cursor, or a PARAM that counts' },
    ignoreSign: { for: LISTS, value: 'PATH', repeats: true, ...text, help: 'with --paginate, take this key or header:NAME for no sign of a next page' },
    maxPages: { for: LISTS, value: 'N', parse: values.wholeNumber(1), help: 'stop each job after N pages' },
  },
  Picking: {
    select: { for: LISTS, value: 'PATH', ...text, help: 'print this part of the JSON, like data or choices.0.text; an array gives a line for each item' },
    column: { for: LISTS, value: '[NAME=]PATH', repeats: true, parse: parseColumn, help: "print a CSV table: the input's columns, and then these" },
    escapeFormulas: { for: LISTS, negated: true, help: 'leave cells as they are that a spreadsheet would run' },
  },
  Failure: {
    retries: { for: TRIERS, value: 'N', parse: values.wholeNumber(0), help: 'attempts after the first (default: 3 for HTTP, 0 for commands)' },
    backoff: { for: TRIERS, value: 'KIND', ...values.oneOf('exponential', 'linear', 'fixed'), help: 'exponential (default), linear or fixed' },
    retryDelay: { for: TRIERS, ...duration, help: 'the wait before the first retry (default: 1s)' },
    retryMaxDelay: { for: TRIERS, ...duration, help: 'the longest wait between attempts (default: 60s)' },
    jitter: { for: TRIERS, negated: true, help: 'back off by exact delays' },
    retryOn: { for: TRIERS, value: 'LIST', parse: parseRetryOn, help: 'what to retry: statuses (also 2xx and 3xx), exit codes, 5xx, timeout, network' },
    onRetry: { for: HOOKED, value: 'CMD', ...text, help: 'a shell command to run before each retry' },
    fallback: { for: HOOKED, value: 'CMD', ...text, help: 'a shell command to run when a job has finally failed or is limited' },
    timeout: { for: TRIERS, ...duration, help: 'end an attempt after D (default: a request ends after 2m of silence, or 10m if it is to a model)' },
    maxOutage: { for: TRIERS, ...duration, help: 'how long jobs wait for a server that is down (default: 10m; 0 for exec and proxy); 0 judges each job alone' },
    maxFailures: { for: LISTS, value: 'N', parse: values.wholeNumber(1), help: 'start nothing more after N failed jobs' },
    duration: { for: [...SENDERS, 'pipe'], value: 'D', parse: values.positiveDuration, help: 'start nothing more after D' },
    throttledWhen: { for: TRIERS, value: 'REGEX', parse: values.parsePattern, help: 'take output or a body that matches, in any case, as a refusal' },
    adapt: { for: TRIERS, negated: true, help: 'keep to the given limits whatever the server says (Retry-After still holds)' },
  },
  Output: {
    keepOrder: { for: LISTS, short: 'k', help: 'print in input order' },
    json: { for: [...LISTS, 'status'], help: 'print JSON: one record a job, or the status' },
    output: { for: LISTS, short: 'o', value: 'TEMPLATE', ...text, help: "write each job's output to its own file, like out/{id}.json" },
    remoteName: { for: LISTS, short: 'O', help: "name each file as its URL does: -o '{basename}'" },
    outputDir: { for: LISTS, value: 'DIR', ...text, help: 'the folder for the files of -o and -O' },
    resume: { for: LISTS, value: 'FILE', ...text, help: 'keep a journal, and do only what has not succeeded yet' },
    failed: { for: LISTS, value: 'FILE', ...text, help: 'write the input of failed and limited jobs to FILE, ready to run again' },
    report: { for: SENDERS, value: 'FILE', ...text, help: 'write an account of the run: a page (.html), a summary that is appended (.md), or the figures (.json)' },
    dryRun: { for: LISTS, help: 'print the jobs and how long they would take; run and charge nothing' },
    quiet: { for: [...LIMITED, 'reset'], short: 'q', help: 'report failures only' },
    verbose: { for: LIMITED, short: 'v', help: 'report every attempt and wait' },
    progress: { for: LIMITED, negated: true, help: 'show no meter' },
  },
  Proxy: {
    upstream: { for: ['proxy'], value: 'URL', parse: values.parseUpstream, help: 'the service to stand in front of' },
    listen: { for: ['proxy'], value: 'HOST:PORT', parse: values.parseAddress, help: 'where to listen (default: 127.0.0.1:8080)' },
    message: { for: ['proxy'], value: 'TEXT', parse: values.anyText, help: 'the body of a 429' },
    trustProxy: { for: ['proxy'], value: 'HOPS', parse: values.wholeNumber(0), help: 'how many proxies of your own add to X-Forwarded-For' },
    allowRemote: { for: ['proxy'], help: 'listen beyond loopback although the proxy adds your headers' },
  },
  Configuration: {
    profile: { for: STORED, short: 'p', value: 'NAME', ...text, help: 'use a profile of the config file; implies --name NAME' },
    config: { for: STORED, value: 'FILE', flagOnly: true, ...text, help: 'read this config file' },
  },
} satisfies Record<string, Record<string, OptionSpec>>;

type Groups = typeof OPTION_GROUPS;
type Specs = Groups['Limits'] &
  Groups['Jobs'] &
  Groups['HTTP'] &
  Groups['Pages'] &
  Groups['Picking'] &
  Groups['Failure'] &
  Groups['Output'] &
  Groups['Proxy'] &
  Groups['Configuration'];
type Parsed<S> = S extends { parse(text: string): infer T } ? (S extends { repeats: true } ? T[] : T) : boolean;

export type OptionKey = keyof Specs;
/** Times are milliseconds. */
export type OptionValues = { [K in OptionKey]?: Parsed<Specs[K]> };

export interface Option extends OptionSpec {
  key: OptionKey;
  group: string;
  /** With its dashes, and its `no-`. */
  flag: string;
  variable: string;
}

export const OPTIONS: readonly Option[] = Object.entries(OPTION_GROUPS).flatMap(([group, specs]) =>
  Object.entries<OptionSpec>(specs).map(([key, spec]): Option => {
    const words = key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    const variable = `THROTTLE_${words.replaceAll('-', '_').toUpperCase()}`;
    return { ...spec, key: key as OptionKey, group, flag: `--${spec.negated ? 'no-' : ''}${words}`, variable };
  }),
);

export function optionsFor(command: CommandName): Option[] {
  return OPTIONS.filter((option) => option.for.includes(command));
}
