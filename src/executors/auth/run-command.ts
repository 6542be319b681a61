import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAwake } from '../../support/awake.js';
import type { Cancel, Clock } from '../../support/clock.js';
import { causeOf } from '../../support/errors.js';
import { formatDuration } from '../../support/text.js';
import { ProcessTree } from '../command/process-tree.js';
import { watchForUnnamedSignal } from '../command/unnamed-signal.js';
import { MARK_VARIABLE, type Watchdog } from '../command/watchdog.js';

const MAX_OUTPUT_BYTES = 64 << 10;
/**
 * How long to wait for stdout to close after the exit. A background agent that the command started may hold it open.
 */
const STDOUT_CLOSE_GRACE_MS = 250;
/**
 * Ctrl-C reaches the command and this process together. After a failure, wait this long for our own signal to arrive.
 */
const SIGNAL_WAIT_MS = 100;

export interface RunOptions {
  clock: Clock;
  shell?: string;
  watchdog: Watchdog;
  timeoutMs: number;
  /**
   * Give the command the terminal as its stdin and stderr, so that it can prompt. Otherwise it gets neither, because
   * our stdin may carry the jobs and our stderr may be a log.
   */
  mayPrompt: boolean;
  signal: AbortSignal;
}

export type AuthCommandResult = { output: string } | { fault: string };

function start(command: string, mark: string, { shell = '/bin/sh', mayPrompt: mayAsk }: RunOptions): ChildProcess {
  const terminal = mayAsk ? openSync('/dev/tty', 'r+') : 'ignore';
  try {
    const env = { ...process.env, [MARK_VARIABLE]: mark };
    return spawn(shell, ['-c', command], { stdio: [terminal, 'pipe', terminal], detached: !mayAsk, env });
  } finally {
    if (terminal !== 'ignore') closeSync(terminal);
  }
}

function faultOf(code: number | null, signal: string | null): string | undefined {
  if (signal) return `was killed by ${signal}`;
  return code === 0 ? undefined : `failed with exit code ${code}${code === 127 ? ' (command not found)' : ''}`;
}

/** Reads the command's stdout until the command ends, and kills it on a timeout, an abort or too much output. */
async function collect(child: ChildProcess, tree: ProcessTree, options: RunOptions): Promise<AuthCommandResult> {
  const { clock, timeoutMs, signal } = options;
  const chunks: Buffer[] = [];
  let size = 0;
  let earlyFault: string | undefined;
  const endEarly = (why: string): void => {
    earlyFault ??= why;
    child.stdout?.destroy();
    void tree.end();
  };
  const onAbort = (): void => endEarly('was stopped');
  signal.addEventListener('abort', onAbort);
  const cancelTimeout = afterAwake(clock, timeoutMs, () => endEarly(`did not end within ${formatDuration(timeoutMs)}`));
  child.stdout?.on('error', (error) => endEarly(`can't be read: ${causeOf(error)}`));
  child.stdout?.on('data', (chunk: Buffer) => {
    size += chunk.length;
    if (size > MAX_OUTPUT_BYTES) endEarly(`printed more than ${MAX_OUTPUT_BYTES >> 10} KiB`);
    else chunks.push(chunk);
  });
  const unnamedSignal = watchForUnnamedSignal(child, child.stdout ? [child.stdout] : []);
  let cancelGrace: Cancel | undefined;
  child.once('exit', () => {
    cancelGrace = afterAwake(clock, STDOUT_CLOSE_GRACE_MS, () => child.stdout?.destroy());
  });

  await new Promise((resolve) => child.once('close', resolve));
  cancelTimeout();
  cancelGrace?.();
  signal.removeEventListener('abort', onAbort);
  await tree.waitForEnd();
  const unnamed = unnamedSignal();
  const fault = earlyFault ?? faultOf(child.exitCode, unnamed ? `SIG${unnamed}` : child.signalCode);
  if (fault && options.mayPrompt) await sleep(SIGNAL_WAIT_MS);
  return fault ? { fault } : { output: Buffer.concat(chunks).toString() };
}

/** Runs an auth command and returns its stdout. Unlike a job's output, this secret is never spilled to a file. */
export async function runCommand(command: string, options: RunOptions): Promise<AuthCommandResult> {
  const watched = options.watchdog.watch();
  try {
    const child = start(command, watched.mark, options);
    if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));
    const leadsGroup = !options.mayPrompt;
    watched.setPid(leadsGroup ? -child.pid : child.pid);
    return await collect(child, new ProcessTree(child.pid, leadsGroup, `${MARK_VARIABLE}=${watched.mark}`), options);
  } catch (error) {
    // Node's error would quote the rejected argument, and the command may contain a password.
    return { fault: `can't be started: ${command.includes('\0') ? 'it has a NUL byte in it' : causeOf(error)}` };
  } finally {
    watched.release();
  }
}
