import type { Duplex, Readable, Writable } from 'node:stream';
import type { Limit } from '../limiter/limit.js';
import type { Upload } from './upload.js';

/** Header names are in lower case. */
export type RequestHeaders = Readonly<Record<string, string | string[]>>;

/** A proxied request's body. It can be sent again only if all of it was kept. */
export interface StreamedBody {
  readonly replayable: boolean;
  /** The whole body, if it is small and has been received. */
  peek?(): Buffer | undefined;
  open(): Buffer | Readable;
}

export interface ResponseHead {
  status: number;
  statusText: string;
  headers: Record<string, string | string[] | undefined>;
}

/**
 * The proxy's receiver for a response, which streams it to the client instead of capturing it. The body is not decoded,
 * and redirects are not followed.
 */
export interface Relay {
  /** The request target, exactly as it is to be sent. */
  readonly path: string;
  readonly upgrade?: string;
  /**
   * Returns the stream to write the body to. Undefined means that the request may be retried, so the response is to be
   * captured.
   */
  onResponse(head: ResponseHead): Writable | undefined;
  onUpgrade(head: ResponseHead, socket: Duplex): void;
}

/** The cookie jar for the cookies that one job's redirects set. */
export interface Cookies {
  setCookieSync(line: string, url: string, options: { ignoreError: boolean }): unknown;
  getCookieStringSync(url: string): string;
}

export interface HttpTask {
  kind: 'http';
  method: string;
  /** A valid URL, without `user:password@`. */
  url: string;
  origin: string;
  /** Includes the port, if it is not the default. */
  host: string;
  headers: RequestHeaders;
  body?: Buffer | StreamedBody | Upload;
  relay?: Relay;
  /** For a request that follows a redirect, the URL at which the redirects began. */
  firstUrl?: string;
  /** Cookies from redirects. They are kept out of `headers`, which identify who is asking. */
  cookies?: Cookies;
  /** The credentials that a template put into this request. */
  secrets?: readonly string[];
}

export interface CommandTask {
  kind: 'command';
  /** A script for the shell, or an argument list that is run without a shell. */
  command: string | readonly string[];
}

/**
 * A function given by the library's user. With no `call`, the job is only to obtain a permit, and counts as sent when
 * the permit is delivered.
 */
export interface CallTask {
  kind: 'call';
  call?(): unknown;
}

export type Task = HttpTask | CommandTask | CallTask;

/** The values that a job carries, for `per=`, `cost=`, rules and templates. */
export interface Fields {
  get(name: string): string | undefined;
  names(): string[];
}

export const NO_FIELDS: Fields = { get: (): undefined => undefined, names: (): string[] => [] };

/** What a job puts into a batch, under `--batch`. */
export interface BatchRow {
  /** The sections of the templates, filled in. */
  pieces: readonly string[];
  /** Rows may share a batch only if they have the same. Undefined for a row that must go alone. */
  group: string | undefined;
  /** The pieces that are repeated for each row, as one text, and the values in them. */
  own: string;
  values: readonly string[];
  /** The value that an answer's `key=` is compared with. */
  key: string | undefined;
}

/** One unit of work for the engine: a task, and what is needed to limit, retry and report it. */
export interface Job {
  /** The job's position in the input, counting from 1. */
  seq: number;
  /** The line or row that the job came from. */
  input: string;
  task: Task;
  fields: Fields;
  /** The values of the job's fields that are credentials, to be hidden wherever a template puts them. */
  secrets?: readonly string[];
  fallback?: Task;
  /** The file that `--output` writes the job's output to. */
  outputPath?: string;
  /** The size of the longest response body that is usable, and the error for a longer one. */
  longestBody?: { bytes: number; error: string };
  /** Ends the job, whether it is waiting or running. */
  signal?: AbortSignal;
  /** Overrides `--max-wait`. */
  maxWaitMs?: number;
  /** Overrides the engine's limits, if a caller of the library gave a key or a cost. */
  limits?: readonly Limit[];
  /** How many times a number given as `cost=` is charged. */
  weight?: number;
  row?: BatchRow;
}

/** One line of text for a command, which a shell would read back as the same arguments. */
export function commandLine(command: CommandTask['command']): string {
  if (typeof command === 'string') return command;
  return command.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(' ');
}

/** Whether sending the task twice may do its work twice. */
export function hasEffect(task: Task): task is HttpTask {
  return task.kind === 'http' && (task.method === 'POST' || task.method === 'PATCH');
}

/** Whether the task only reads. */
export function isSafe(task: Task): boolean {
  return task.kind === 'http' && (task.method === 'GET' || task.method === 'HEAD');
}

export function describeTask(task: Task): string {
  if (task.kind === 'call') return 'call';
  return task.kind === 'http' ? `${task.method} ${task.url}` : commandLine(task.command);
}
