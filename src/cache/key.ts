// What makes two jobs "the same" to a cache. Everything here is part of the cache's stored format.
import { findRule, type Rule } from '../engine/rules.js';
import { commandLine, type Job, type RequestHeaders, type Task } from '../job/job.js';
import { digest } from '../support/digest.js';
import { redact } from '../support/secrets.js';

/** The settings from which the engine adds headers to a request. */
export interface KeyOptions {
  rules: readonly Rule[];
  authCommand?: string;
  /** Set if what is stored is not the response to the job's own request: the flags that say how it is found. */
  derivation?: readonly unknown[];
  /** The client certificate and the Unix socket, which change who asks and who answers. Undefined with neither. */
  connection?: readonly unknown[];
}

function sorted(headers: RequestHeaders): unknown[] {
  return Object.entries(headers).sort(([a], [b]) => (a < b ? -1 : 1));
}

/**
 * The environment variables that a command names, as `$NAME` or `${NAME}`, with their values. The same text with
 * another `$API_TOKEN` is another credential. The rest of the environment is left out, since some of it changes in
 * every session.
 */
function variablesIn(command: string): string[] {
  const names = new Set(Array.from(command.matchAll(/\$\{?(_*[A-Za-z]\w*)/g), ([, name]) => name as string));
  return [...names]
    .filter((name) => Object.hasOwn(process.env, name) && !name.startsWith('THROTTLE_JOB_'))
    .map((name) => `${name}=${process.env[name]}`);
}

/** What is added to a request as it is sent. An auth command stands for all the tokens that it prints. */
function additionsTo(task: Task, { fields }: Job, { rules, authCommand, connection }: KeyOptions): unknown[] {
  const rule = findRule(rules, task, fields);
  const command = rule?.authCommand?.command ?? authCommand;
  const variables = command === undefined ? [] : variablesIn(command);
  return [sorted(rule?.headers ?? {}), command ?? null, ...variables, ...(connection ? [connection] : [])];
}

/** A digest of all that a job asks. Undefined if that can't be known, as for a body that is a stream. */
export function keyOf(job: Job, options: KeyOptions): string | undefined {
  const key = taskKeyOf(job, options);
  return options.derivation && key ? digest(JSON.stringify([options.derivation, key, job.row?.key ?? null])) : key;
}

function taskKeyOf(job: Job, options: KeyOptions): string | undefined {
  const { task } = job;
  if (task.kind === 'call') return undefined;
  if (task.kind === 'command') {
    // These variables give the same command line another meaning in each job.
    const line = commandLine(task.command);
    const input = line.includes('THROTTLE_JOB_INPUT') ? job.input : null;
    const seq = line.includes('THROTTLE_JOB_NUMBER') ? job.seq : 0;
    return digest(JSON.stringify(['command', task.command, input, seq, ...variablesIn(line)]));
  }
  const { method, url, headers, body, relay } = task;
  if (body && !Buffer.isBuffer(body)) return undefined;
  const content = body ? digest(body) : null;
  // The proxy neither follows redirects nor adds default headers, so its answers are kept apart.
  const kind = relay ? 'proxy' : 'http';
  return digest(JSON.stringify([kind, method, url, sorted(headers), content, ...additionsTo(task, job, options)]));
}

/** A digest of what is added to the request that a redirect led to, which may have a rule of its own. */
export function redirectKeyOf(target: Task, job: Job, options: KeyOptions): string {
  return digest(JSON.stringify(additionsTo(target, job, options)));
}

/** Where a job's redirects led, as it is stored. The link may be signed, so its credentials are hidden. */
export function redirectedUrlOf(task: Task | undefined): string | undefined {
  return task?.kind === 'http' && task.firstUrl !== undefined ? redact(task.url) : undefined;
}
