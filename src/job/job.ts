import type { Duplex, Readable, Writable } from 'node:stream';
import type { Limit } from '../limiter/limit.js';

/** Names are in lower case. */
export type RequestHeaders = Readonly<Record<string, string | string[]>>;

/** A proxied request's body, which can be sent again only if all of it was kept. */
export interface StreamedBody {
  readonly replayable: boolean;
  /** All of it, if it is small and has come. */
  peek?(): Buffer | undefined;
  open(): Buffer | Readable;
}

export interface ResponseHead {
  status: number;
  statusText: string;
  headers: Record<string, string | string[] | undefined>;
}

/** Takes a response as it comes, in place of the executor's capturing it. Nothing is decoded and no redirect followed. */
export interface Relay {
  /** The request target, exactly as it is to be sent. */
  readonly path: string;
  readonly upgrade?: string;
  /** Where the body goes. Nothing means that the response may be retried, and is to be captured. */
  onResponse(head: ResponseHead): Writable | undefined;
  onUpgrade(head: ResponseHead, socket: Duplex): void;
}

/** The cookies that one job's redirects have set. */
export interface Cookies {
  setCookieSync(line: string, url: string, options: { ignoreError: boolean }): unknown;
  getCookieStringSync(url: string): string;
}

export interface HttpTask {
  kind: 'http';
  method: string;
  /** Valid, and without `user:password@`. */
  url: string;
  origin: string;
  /** With the port, if it is not the default. */
  host: string;
  headers: RequestHeaders;
  body?: Buffer | StreamedBody;
  relay?: Relay;
  /** For a hop, the URL that its redirects began at. */
  firstUrl?: string;
  /** They are kept out of `headers`, which say who is asking. */
  cookies?: Cookies;
  /** The credentials that a template put into it. */
  secrets?: readonly string[];
}

export interface CommandTask {
  kind: 'command';
  /** A script for the shell, or an argument list that runs with none. */
  command: string | readonly string[];
}

/** A function of the library's user. Without one, the permit itself is the job, and counts as sent on delivery. */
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

export interface Job {
  /** From 1. */
  seq: number;
  /** The line or row that it came from. */
  input: string;
  task: Task;
  fields: Fields;
  /** Its fields that are credentials, wherever a template puts them. */
  secrets?: readonly string[];
  fallback?: Task;
  /** Where `--output` puts it. */
  outputPath?: string;
  /** The longest body that is of any use, and the error for a longer one. */
  longestBody?: { bytes: number; error: string };
  /** Ends it, waiting or running. */
  signal?: AbortSignal;
  /** Stands in for `--max-wait`. */
  maxWaitMs?: number;
  /** Stands in for the engine's limits, where a caller of the library gave a key or a cost. */
  limits?: readonly Limit[];
}

/** One line of text for a command, which a shell would read back as the same arguments. */
export function commandLine(command: CommandTask['command']): string {
  if (typeof command === 'string') return command;
  return command.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(' ');
}

/** Whether sending it twice may do its work twice. */
export function hasEffect(task: Task): task is HttpTask {
  return task.kind === 'http' && (task.method === 'POST' || task.method === 'PATCH');
}

export function describeTask(task: Task): string {
  if (task.kind === 'call') return 'call';
  return task.kind === 'http' ? `${task.method} ${task.url}` : commandLine(task.command);
}
