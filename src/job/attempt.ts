import { causeOf } from '../support/errors.js';
import type { HttpTask, Job, RequestHeaders, ResponseHead, Task } from './job.js';
import type { Signals } from './signals.js';
import type { Spool } from './spool.js';

export interface Reply extends ResponseHead {
  signals: Signals;
}

/** What a job's attempts leave for one another: the part of a download that has come. */
export interface Unfinished {
  /** The job has ended. */
  close(isJobDone: boolean): void;
}

/** What came of running a task once. */
export interface Attempt {
  /** Present if it did not succeed. One line, with no credentials. */
  error?: string;
  /**
   * A failure other than a status or an exit code. `final` is never worth a retry. `crowded`: this machine had no
   * descriptor or process to spare.
   */
  fault?: 'timeout' | 'network' | 'final' | 'crowded';
  /** What kept its output from being stored. */
  writeError?: unknown;
  /** A command's output, or a response's body. */
  stdout?: Spool;
  stderr?: Spool;
  /** `status` is what a shell would report: the code, or 128 and the signal's number. */
  exit?: { code: number | null; signal: NodeJS.Signals | null; status: number };
  reply?: Reply;
  /** Whether the request was written to a socket. */
  left?: boolean;
  idempotent?: boolean;
  redirect?: HttpTask;
  unfinished?: Unfinished;
  /** A download broke, having added to its part. `furthest`: the job has never had so much. */
  headway?: 'further' | 'furthest';
  /** Nothing has failed: the download needs another request, which will not be the same. */
  asksAgain?: boolean;
  /** What a function returned or threw. */
  value?: unknown;
}

/** Reads a body as it passes on to somebody else. One that breaks off never ends. */
export interface Tap {
  write(chunk: Buffer): void;
  end(): void;
}

export interface AttemptContext {
  readonly job: Job;
  /** From 1. */
  readonly number: number;
  /** Why the attempt before failed. */
  readonly lastError: string | undefined;
  /** What a rule adds for this very request. */
  readonly ruleHeaders: RequestHeaders | undefined;
  /** A hook's output is for stderr, not for the job's file. */
  readonly isHook: boolean;
  /** It has left: the request is written, or the command spawned. */
  onSent(agoMs?: number): void;
  onReply(reply: Reply): void;
  /** Asked for a response that is relayed, and so outlasts the attempt. */
  tap?(reply: Reply): Tap | undefined;
  /** The executor sets this to what ends the attempt early. */
  abort?: () => void;
}

/** Runs a task once. It rejects only if the run can't go on. */
export type Executor<T extends Task = Task> = (task: T, context: AttemptContext) => Promise<Attempt>;

export function discardOutput(attempt: Attempt | undefined): void {
  attempt?.stdout?.discard();
  attempt?.stderr?.discard();
}

export function writeFailureOf(writeError: unknown): Attempt & { error: string } {
  return { error: `can't store its output: ${causeOf(writeError)}`, fault: 'final', writeError };
}
