import { causeOf } from '../support/errors.js';
import type { HttpTask, Job, RequestHeaders, ResponseHead, Task } from './job.js';
import type { Signals } from './signals.js';
import type { Spool } from './spool.js';

export interface Reply extends ResponseHead {
  signals: Signals;
}

/** State that one attempt of a job leaves for the next: the part of a download that has been received. */
export interface ResumeState {
  /** Called when the job has ended. */
  close(isJobDone: boolean): void;
}

export interface RowShare {
  /** Whether the row has several answers, so that its output is an array of them. */
  isList: boolean;
  /** The JSON of the batch's output without its answers, for the PATHs that begin with `$`. */
  envelope: string | undefined;
}

/** The result of running a task once. */
export interface Attempt {
  /** Set if the attempt failed. It is one line, with no credentials. */
  error?: string;
  /**
   * The kind of failure, if it is not an HTTP status or an exit code. `final` is never worth a retry. `crowded` means
   * that this machine ran out of descriptors or processes.
   */
  fault?: 'timeout' | 'network' | 'final' | 'crowded';
  /** The error that kept the output from being stored. */
  writeError?: unknown;
  /** A command's output, or a response's body. */
  stdout?: Spool;
  stderr?: Spool;
  /** `status` is what a shell would report: the exit code, or 128 plus the signal's number. */
  exit?: { code: number | null; signal: NodeJS.Signals | null; status: number };
  reply?: Reply;
  /** Whether the request was written to a socket. */
  wasSent?: boolean;
  /** Set if the server has shown that it did not process the request, as HTTP/2 can. */
  isUnprocessed?: boolean;
  idempotent?: boolean;
  /** Set if `--accept` has made a result of an error status, a redirect or an exit code. */
  isAccepted?: boolean;
  /** Set if `stdout` is one row's share of a batch's output. */
  row?: RowShare;
  /** Set if the row's answer looks like an error. It is not cached, so that a later run asks, and warns, again. */
  isDoubtful?: boolean;
  /** Set for a row of a batch whose whole output has gone to the batch's first row. */
  isCopy?: boolean;
  /** The request that follows this response's redirect. */
  redirect?: HttpTask;
  unfinished?: ResumeState;
  /**
   * Set if a download broke off after receiving more data. `furthest` means that it got further than any earlier
   * attempt of the job.
   */
  downloadProgress?: 'further' | 'furthest';
  /** Nothing has failed, but the download needs another, different request. */
  needsAnotherRequest?: boolean;
  /**
   * Set if the server is still busy with the request when the attempt ends, as when a relayed body streams on. It must
   * settle once that has ended or broken off. The attempt keeps its lease on one of `--slots` until then.
   */
  busyUntil?: Promise<unknown>;
  /** What a function returned or threw. */
  value?: unknown;
}

/** Reads a copy of a body as the body streams elsewhere. If the body breaks off, `end` is never called. */
export interface Tap {
  write(chunk: Buffer): void;
  end(): void;
}

/** Prints a command's stdout or stderr while the command runs. `write` and `end` throw if the disk is full. */
export interface LiveStream extends Tap {
  /** If too much is waiting to be printed, a promise that resolves when it has been. */
  backlog(): Promise<void> | undefined;
}

/** What an executor is told about the attempt that it runs, and its callbacks for reporting progress. */
export interface AttemptContext {
  readonly job: Job;
  /** The attempt's number, counting from 1. */
  readonly number: number;
  /** Why the previous attempt failed. */
  readonly lastError: string | undefined;
  /** The headers that a config rule adds to this request. */
  readonly ruleHeaders: RequestHeaders | undefined;
  /** Whether the task is a hook. A hook's output goes to stderr, not to the job's file. */
  readonly isHook: boolean;
  /** Called when the request has been written, or the command spawned. */
  onSent(agoMs?: number): void;
  onReply(reply: Reply): void;
  /**
   * Returns a reader for a response that the proxy relays, whose body may still be streaming after the attempt ends.
   */
  tap?(reply: Reply): Tap | undefined;
  /** The executor sets this to a function that ends the attempt early. */
  abort?: () => void;
}

/**
 * Runs a task once. A failure of the task is in the result: the promise rejects only if the whole run can't continue.
 */
export type Executor<T extends Task = Task> = (task: T, context: AttemptContext) => Promise<Attempt>;

export function discardOutput(attempt: Attempt | undefined): void {
  attempt?.stdout?.discard();
  attempt?.stderr?.discard();
}

export function writeFailureOf(writeError: unknown): Attempt & { error: string } {
  return { error: `can't store its output: ${causeOf(writeError)}`, fault: 'final', writeError };
}
