import { parseBatch } from '../batches/option.js';
import { parseFormOption, parseUploadPath } from '../input/form-option.js';
import { checkHeader, splitHeader } from '../job/http-task.js';
import { type Limit, parseLimit } from '../limiter/limit.js';
import { parseNext } from '../pages/next-option.js';
import { parseCondition } from '../picking/condition.js';
import { parseColumn } from '../picking/picker.js';
import { parseAccept } from '../retry/accept.js';
import { parseRetryOn } from '../retry/retry-on.js';
import { parseDuration } from '../support/duration.js';
import * as values from './values.js';

export type CommandName = 'run' | 'fetch' | 'exec' | 'wait' | 'pipe' | 'status' | 'reset' | 'proxy' | 'completion';

/** Defines one option. Its flag, config key, environment variable, help and shell completion all derive from this. */
export interface OptionSpec<T = unknown> {
  help: string;
  /** The commands that accept the option. */
  for: readonly CommandName[];
  /** The name of the option's value in help, like `N`. A boolean flag has none. */
  value?: string;
  parse?(text: string): T;
  choices?: readonly string[];
  short?: string;
  /** The option is a boolean that is true by default, and its flag is `--no-NAME`. */
  negated?: true;
  /** The option can be given several times, and its value is then a list. */
  repeats?: true;
  /** The option can't be set in a config file. */
  flagOnly?: true;
}

const LIST_COMMANDS = ['run', 'fetch'] as const;
const RETRYING_COMMANDS = [...LIST_COMMANDS, 'exec', 'proxy'] as const;
const LIMITED_COMMANDS = [...RETRYING_COMMANDS, 'wait', 'pipe'] as const;
const STORE_COMMANDS = [...LIMITED_COMMANDS, 'status', 'reset'] as const;
const HOOK_COMMANDS = [...LIST_COMMANDS, 'exec'] as const;
const HTTP_COMMANDS = [...LIST_COMMANDS, 'proxy'] as const;
const text = { parse: values.nonEmptyText };
const duration = { value: 'D', parse: parseDuration };

function parseHeader(header: string): [name: string, value: string] {
  const pair = splitHeader(header);
  checkHeader(...pair);
  return pair;
}

// biome-ignore format: a table reads best at one option a line
export const OPTION_GROUPS = {
  Limits: {
    rate: { for: LIMITED_COMMANDS, value: 'N/PERIOD', repeats: true, parse: (rate: string): Limit => parseLimit('rate', rate), help: 'start jobs evenly spaced, at a rate like 10/s or 15/900s; takes the suffixes ,per=FIELD ,cost=FIELD ,settle=PATH or ,label=NAME' },
    burst: { for: LIMITED_COMMANDS, value: 'B', parse: values.wholeNumber(1), help: 'with --rate, allow bursts of up to B jobs' },
    limit: { for: LIMITED_COMMANDS, value: 'N/PERIOD', repeats: true, parse: (rate: string): Limit => parseLimit('limit', rate), help: 'start at most N jobs in any PERIOD, as fast as possible; takes the same suffixes as --rate, and also ,fixed ,bucket=SIZE or ,calendar[=ZONE]' },
    per: { for: LIMITED_COMMANDS, value: 'FIELD', ...text, help: 'apply the limits separately to each value of FIELD, such as host, a column or a JSON field' },
    field: { for: ['exec', 'wait'], value: 'NAME=VALUE', repeats: true, parse: values.parseField, help: "give the job a field, for use in a limit's per= or cost= and in config rules" },
    jobs: { for: HTTP_COMMANDS, short: 'j', value: 'N', parse: values.wholeNumber(1), help: 'run at most N jobs at once (default: 16, or more if requests need that to reach their limit; with --until, 100 submitted jobs)' },
    jobsPerHost: { for: HTTP_COMMANDS, value: 'N', parse: values.wholeNumber(1), help: 'run at most N jobs at once on each host (default: shared fairly among hosts)' },
    slots: { for: RETRYING_COMMANDS, value: 'N', parse: values.wholeNumber(1), help: 'with --name, run at most N jobs at once among all the processes and machines that share the name' },
    margin: { for: [...RETRYING_COMMANDS, 'wait'], ...duration, help: "extra wait that allows for network jitter (default: 5% of the limit's interval, at most 2s); 0 turns it off" },
    maxWait: { for: LIMITED_COMMANDS, ...duration, help: 'give up on a job that would have to wait longer than D' },
    onLimit: { for: LIMITED_COMMANDS, value: 'ACTION', ...values.oneOf('fail', 'skip'), help: 'what to do with a job that would wait too long: fail or skip; without --max-wait, no job waits at all' },
    name: { for: STORE_COMMANDS, value: 'NAME', ...text, help: 'the name of a shared limit, whose count is saved between runs and shared by every process that uses NAME' },
    store: { for: STORE_COMMANDS, value: 'PATH|URL', ...text, help: 'where the counts of --name are saved: a SQLite file, a redis:// or rediss:// URL (one server or a Cluster), or a redis+sentinel:// URL' },
  },
  Jobs: {
    url: { for: ['fetch'], value: 'TEMPLATE', ...text, help: 'make a request for each input line or row, from a URL template like https://example.com/items/{id}' },
    format: { for: LIST_COMMANDS, value: 'FORMAT', ...values.oneOf('lines', 'jsonl', 'csv', 'tsv', 'xlsx'), help: 'the input format: lines, jsonl, csv, tsv or xlsx (default: from the file extension, or else lines)' },
    sheet: { for: LIST_COMMANDS, value: 'NAME', ...text, help: 'the sheet of an .xlsx workbook to read (default: the first)' },
    null: { for: [...LIST_COMMANDS, 'pipe'], short: '0', help: 'read input lines that end with NUL, as from find -print0' },
    shell: { for: HOOK_COMMANDS, value: 'PATH', ...text, help: 'the shell that runs commands and hooks (default: /bin/sh)' },
    batch: { for: LIST_COMMANDS, value: 'N', parse: parseBatch, help: 'put up to N rows into each request or command; takes the suffixes ,key=PATH to match answers to rows, and ,join=TEXT' },
    shard: { for: LIST_COMMANDS, value: 'I/N', parse: values.parseShard, help: 'split the input into N parts, and run only part I' },
  },
  HTTP: {
    method: { for: LIST_COMMANDS, short: 'X', value: 'METHOD', parse: values.parseMethodFlag, help: 'the HTTP method (default: GET; POST with -d or -F; PUT with -T)' },
    header: { for: HTTP_COMMANDS, short: 'H', value: 'HEADER', repeats: true, parse: parseHeader, help: "send a header, written as 'Name: value', or send each line of @FILE as a header" },
    data: { for: LIST_COMMANDS, short: 'd', value: 'TEXT|@FILE', repeats: true, parse: values.rawText, help: 'send this text, or the contents of @FILE, as the request body' },
    uploadFile: { for: LIST_COMMANDS, short: 'T', value: 'TEMPLATE', repeats: true, parse: parseUploadPath, help: "upload the file that a template like {} or photos/{id}.jpg names, by PUT; a URL that ends in / gets the file's name" },
    form: { for: LIST_COMMANDS, short: 'F', value: 'NAME=VALUE', repeats: true, parse: parseFormOption, help: 'send a part of a multipart form: NAME=TEXT, or NAME=@FILE to upload a file; takes the suffixes ;type=TYPE and ;filename=NAME' },
    baseUrl: { for: LIST_COMMANDS, value: 'URL', parse: values.parseUpstream, help: 'the base URL for jobs that give only a path, like /items/1' },
    authCommand: { for: HTTP_COMMANDS, value: 'CMD', ...text, help: 'a shell command that prints an access token or header lines; it runs before the first request, and again after a 401' },
    insecure: { for: HTTP_COMMANDS, help: "don't verify TLS certificates" },
    user: { for: HTTP_COMMANDS, short: 'u', value: 'USER:PASSWORD', parse: values.parseLogin, help: 'log in with Basic authentication' },
    userAgent: { for: HTTP_COMMANDS, short: 'A', value: 'TEXT', parse: (agent: string): string => parseHeader(`User-Agent:${agent}`)[1], help: 'send this User-Agent header (default: throttle/VERSION)' },
    cert: { for: HTTP_COMMANDS, short: 'E', value: 'FILE[:PASSWORD]', parse: values.parseCertificate, help: 'identify yourself with this client certificate, in PEM or PKCS#12' },
    key: { for: HTTP_COMMANDS, value: 'FILE', ...text, help: "the private key of --cert, in PEM (default: the key in the certificate's file)" },
    cacert: { for: HTTP_COMMANDS, value: 'FILE', ...text, help: 'trust only the certificate authorities in this PEM file' },
    unixSocket: { for: HTTP_COMMANDS, value: 'PATH', ...text, help: "connect to this Unix socket, and not to the URL's host" },
  },
  Pagination: {
    paginate: { for: LIST_COMMANDS, help: 'fetch every page of each listing' },
    next: { for: LIST_COMMANDS, value: 'HOW', parse: parseNext, help: 'how to get the next page: the PATH of its URL in the response, PARAM=PATH to send a cursor, or a PARAM to count up' },
    ignoreSign: { for: LIST_COMMANDS, value: 'PATH', repeats: true, ...text, help: "with --paginate, don't treat this JSON key or header:NAME as a sign that there are more pages" },
    maxPages: { for: LIST_COMMANDS, value: 'N', parse: values.wholeNumber(1), help: 'stop each job after N pages' },
  },
  Polling: {
    until: { for: LIST_COMMANDS, value: 'CONDITION', parse: parseCondition, help: 'ask again until an answer meets CONDITION, like status=completed or job:status=200' },
    poll: { for: LIST_COMMANDS, value: 'TEMPLATE', ...text, help: "the address to ask, with PATHs of the first answer as placeholders (default: the reply's Location, or the same GET or command)" },
    pollEvery: { for: LIST_COMMANDS, value: 'D', parse: values.positiveDuration, help: 'the time between two polls of a job (default: 1s, growing to 30s)' },
    follow: { for: LIST_COMMANDS, value: 'TEMPLATE', ...text, help: "get the job's result with one more GET, from an address like {result_url}" },
  },
  Selecting: {
    select: { for: LIST_COMMANDS, value: 'PATH', ...text, help: 'print only this part of the JSON output, like data or choices.0.text; an array prints one line per item' },
    column: { for: LIST_COMMANDS, value: '[NAME=]PATH', repeats: true, parse: parseColumn, help: "print a CSV table of the input's columns, plus a column with this part of the JSON output" },
    escapeFormulas: { for: LIST_COMMANDS, negated: true, help: "don't escape cells that a spreadsheet would run as formulas" },
  },
  Failure: {
    retries: { for: RETRYING_COMMANDS, value: 'N', parse: values.wholeNumber(0), help: 'retry a failed job up to N times (default: 3 for requests, 0 for commands)' },
    backoff: { for: RETRYING_COMMANDS, value: 'KIND', ...values.oneOf('exponential', 'linear', 'fixed'), help: 'how the retry delay grows: exponential (default), linear or fixed' },
    retryDelay: { for: RETRYING_COMMANDS, ...duration, help: 'the delay before the first retry (default: 1s)' },
    retryMaxDelay: { for: RETRYING_COMMANDS, ...duration, help: 'the longest delay between attempts (default: 60s)' },
    jitter: { for: RETRYING_COMMANDS, negated: true, help: 'use exact retry delays, with no random jitter' },
    retryOn: { for: RETRYING_COMMANDS, value: 'LIST', parse: parseRetryOn, help: 'which failures to retry: a list of HTTP statuses (even 2xx and 3xx), exit codes, 5xx, timeout or network' },
    expect: { for: LIST_COMMANDS, value: 'CONDITION', repeats: true, parse: parseCondition, help: 'fail and retry an answer that does not meet CONDITION: PATH, !PATH, PATH=A,B or PATH!=A,B' },
    accept: { for: LIST_COMMANDS, value: 'LIST', repeats: true, parse: parseAccept, help: 'count these HTTP statuses or exit codes as results, like 404,410' },
    onRetry: { for: HOOK_COMMANDS, value: 'CMD', ...text, help: 'a shell command to run before each retry' },
    fallback: { for: HOOK_COMMANDS, value: 'CMD', ...text, help: 'a shell command to run in place of a job that has failed its last attempt, or would wait too long' },
    timeout: { for: RETRYING_COMMANDS, ...duration, help: 'end an attempt after D (default: a request ends after 2m of silence, or 10m for a language model)' },
    maxOutage: { for: RETRYING_COMMANDS, ...duration, help: 'how long jobs wait for a server that is down (default: 10m, but 0 for exec and proxy); 0 turns outage detection off' },
    maxFailures: { for: LIST_COMMANDS, value: 'N', parse: values.wholeNumber(1), help: 'start no more jobs after N have failed' },
    duration: { for: [...HTTP_COMMANDS, 'pipe'], value: 'D', parse: values.positiveDuration, help: 'start no more jobs after running for D' },
    throttledWhen: { for: RETRYING_COMMANDS, value: 'REGEX', parse: values.parsePattern, help: 'treat a command output or response body that matches REGEX, in any letter case, like an HTTP 429' },
    adapt: { for: RETRYING_COMMANDS, negated: true, help: "use only the limits that you give, and don't learn any from the server (Retry-After is still obeyed)" },
  },
  Output: {
    keepOrder: { for: LIST_COMMANDS, short: 'k', help: 'print results in input order' },
    lineBuffer: { for: ['run'], help: "print each line of a command's output as it comes, even if the attempt later fails" },
    tag: { for: LIST_COMMANDS, help: "start each line of output with the job's input and a tab" },
    json: { for: [...LIST_COMMANDS, 'status'], help: 'print JSON: one record per job, or one object for status' },
    output: { for: LIST_COMMANDS, short: 'o', value: 'TEMPLATE', ...text, help: "write each job's output to its own file, named by a template like out/{id}.json" },
    remoteName: { for: LIST_COMMANDS, short: 'O', help: "save each response under the file name in its URL; short for -o '{basename}'" },
    outputDir: { for: LIST_COMMANDS, value: 'DIR', ...text, help: 'put the files of -o and -O in this folder' },
    resume: { for: LIST_COMMANDS, value: 'FILE', ...text, help: 'record successful jobs in FILE, and skip the jobs that it already lists' },
    cache: { for: HTTP_COMMANDS, value: 'FILE', ...text, help: 'keep successful answers in this SQLite file, and reuse them for jobs that ask the same' },
    cacheFor: { for: HTTP_COMMANDS, ...duration, help: 'with --cache, ask again if the stored answer is older than D (default: answers never expire)' },
    failed: { for: LIST_COMMANDS, value: 'FILE', ...text, help: 'write the input of jobs that failed, or would have waited too long, to FILE so that you can run them again' },
    report: { for: HTTP_COMMANDS, value: 'FILE', ...text, help: 'write a report of the run: a web page (.html), a summary to append (.md), or the figures (.json)' },
    dryRun: { for: LIST_COMMANDS, help: 'print the jobs and how long they would take, without running them or using any of the limit' },
    quiet: { for: [...LIMITED_COMMANDS, 'reset'], short: 'q', help: 'report only failures' },
    verbose: { for: LIMITED_COMMANDS, short: 'v', help: 'report every attempt and every wait' },
    progress: { for: LIMITED_COMMANDS, negated: true, help: 'hide the progress meter' },
  },
  Proxy: {
    upstream: { for: ['proxy'], value: 'URL', parse: values.parseUpstream, help: 'the URL of the service to forward requests to' },
    listen: { for: ['proxy'], value: 'HOST:PORT', parse: values.parseAddress, help: 'the address to listen on (default: 127.0.0.1:8080)' },
    message: { for: ['proxy'], value: 'TEXT', parse: values.rawText, help: 'the body of the 429 response to a client that is over the limit' },
    trustProxy: { for: ['proxy'], value: 'HOPS', parse: values.wholeNumber(0), help: 'trust X-Forwarded-For as set by this many proxies of your own' },
    allowRemote: { for: ['proxy'], help: 'allow a --listen address that other machines can reach, even though the proxy adds your headers to their requests' },
  },
  Configuration: {
    profile: { for: STORE_COMMANDS, short: 'p', value: 'NAME', ...text, help: 'use this profile from the config file; implies --name NAME' },
    config: { for: STORE_COMMANDS, value: 'FILE', flagOnly: true, ...text, help: 'read this config file' },
  },
} satisfies Record<string, Record<string, OptionSpec>>;

type Groups = typeof OPTION_GROUPS;
type Specs = Groups['Limits'] &
  Groups['Jobs'] &
  Groups['HTTP'] &
  Groups['Pagination'] &
  Groups['Polling'] &
  Groups['Selecting'] &
  Groups['Failure'] &
  Groups['Output'] &
  Groups['Proxy'] &
  Groups['Configuration'];
type Parsed<S> = S extends { parse(text: string): infer T } ? (S extends { repeats: true } ? T[] : T) : boolean;

export type OptionKey = keyof Specs;
/** The parsed value of each option that was set. Durations are in milliseconds. */
export type OptionValues = { [K in OptionKey]?: Parsed<Specs[K]> };

export interface Option extends OptionSpec {
  key: OptionKey;
  group: string;
  /** The long flag as a user types it, like `--max-wait` or `--no-jitter`. */
  flag: string;
  /** The environment variable that sets the option, like `THROTTLE_MAX_WAIT`. */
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
