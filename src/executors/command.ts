import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { CommandTask } from '../job/job.js';
import { Spool } from '../job/spool.js';
import type { Cancel, Clock } from '../support/clock.js';
import { causeOf, codeOf } from '../support/errors.js';
import { partialPathOf } from '../support/partial-file.js';
import { formatDuration } from '../support/text.js';
import { openPipe } from './pipes.js';
import { plainWordsOf } from './plain-command.js';
import { ProcessTree, sendSignal } from './process-tree.js';

export interface CommandOptions {
  clock: Clock;
  environment: NodeJS.ProcessEnv;
  /** Left out, it is /bin/sh. */
  shell?: string;
  timeoutMs?: number;
  /** For `exec`: the command has our stdin and output. `watched` output is also captured on its way through. */
  attached?: { stdout: Writable; stderr: Writable; watched: boolean; ownGroup: boolean };
}

/** How long something that a command left running may hold its output open. */
const STRAGGLER_GRACE_MS = 1000;
/** Linux refuses a variable over 128 KiB, and no variable can hold a NUL. */
const LONGEST_VARIABLE = 32_000;
const SPAWNS_REMEMBERED = 9;

function asVariable(text: string): string {
  return text.slice(0, LONGEST_VARIABLE).replaceAll('\0', '');
}

function spawnFailure(file: string, error: unknown): Attempt {
  const code = codeOf(error);
  const cause =
    {
      ENOENT: 'command not found',
      E2BIG: 'the command is too long: put it in a script',
      ERR_INVALID_ARG_VALUE: 'a command cannot hold a NUL byte',
    }[code ?? ''] ?? causeOf(error);
  const status = code === 'ENOENT' ? 127 : 126;
  return { error: `can't run ${file}: ${cause}`, fault: 'final', exit: { code: status, signal: null, status } };
}

/** Runs commands, each in a process group of its own, and ends them whole. */
export class CommandExecutor {
  private readonly running = new Map<ChildProcess, ProcessTree>();
  private readonly environment: NodeJS.ProcessEnv;
  private readonly spawnTimes: number[] = [];

  constructor(private readonly options: CommandOptions) {
    // Reading `process.env` is slow, and an outer throttle's error is not this job's.
    this.environment = { ...options.environment, THROTTLE_JOB_ERROR: undefined };
  }

  get isRunning(): boolean {
    return this.running.size > 0;
  }

  /** Passes a signal on to the commands themselves. */
  forward(signal: NodeJS.Signals): void {
    for (const { pid } of this.running.keys())
      if (pid) sendSignal(this.options.attached?.ownGroup ? -pid : pid, signal);
  }

  killAll(): void {
    for (const tree of this.running.values()) tree.signal('SIGKILL');
  }

  async run({ command }: CommandTask, context: AttemptContext): Promise<Attempt> {
    if (typeof command !== 'string') return this.spawn(command, context);
    const { shell } = this.options;
    const words = shell === undefined ? plainWordsOf(command) : undefined;
    const attempt = words && (await this.spawn(words, context));
    // What can't be started is left to the shell, which may know the word, and says why if it doesn't.
    return attempt?.stdout ? attempt : this.spawn([shell ?? '/bin/sh', '-c', command], context);
  }

  private async spawn([file = '', ...args]: readonly string[], context: AttemptContext): Promise<Attempt> {
    const { attached, clock } = this.options;
    const calledAt = clock.now();

    const passesThrough = attached && !context.isHook ? attached : undefined;
    const captures = !passesThrough || passesThrough.watched;
    const pipes = captures ? [openPipe(), openPipe()] : [];
    const outputs = captures ? pipes.map((pipe) => pipe?.writeEnd ?? 'pipe') : ['inherit', 'inherit'];
    const detached = passesThrough?.ownGroup ?? true;

    let child: ChildProcess;
    try {
      const stdio = [passesThrough ? 'inherit' : 'ignore', ...outputs] as StdioOptions;
      child = spawn(file, args, { stdio, detached, env: this.environmentFor(context) });
      context.onSent(this.quickSpawnMs(clock.now() - calledAt));
    } catch (error) {
      for (const pipe of pipes) pipe?.reader.resume();
      return spawnFailure(file, error);
    } finally {
      for (const pipe of pipes) if (pipe) closeSync(pipe.writeEnd);
    }
    if (child.pid === undefined) {
      for (const pipe of pipes) pipe?.reader.resume();
      return spawnFailure(file, await new Promise((resolve) => child.once('error', resolve)));
    }

    const tree = new ProcessTree(child.pid, detached);
    const readers = captures ? [pipes[0]?.reader ?? child.stdout, pipes[1]?.reader ?? child.stderr] : [];
    this.running.set(child, tree);
    try {
      return await this.supervise(child, tree, readers as Readable[], passesThrough, context);
    } finally {
      this.running.delete(child);
    }
  }

  /**
   * Spawning takes milliseconds, and the next command will take them too. So a start counts from where its spawn began,
   * plus whatever it took longer than a quick one.
   */
  private quickSpawnMs(tookMs: number): number {
    const times = this.spawnTimes;
    times.splice(0, times.push(tookMs) - SPAWNS_REMEMBERED);
    const quickMs = [...times].sort((a, b) => a - b)[Math.floor(SPAWNS_REMEMBERED / 3)] ?? 0;
    return times.length < SPAWNS_REMEMBERED ? 0 : Math.min(tookMs, quickMs);
  }

  private environmentFor({ job, number, lastError }: AttemptContext): NodeJS.ProcessEnv {
    const { environment } = this;
    environment.THROTTLE_JOB_NUMBER = String(job.seq);
    environment.THROTTLE_JOB_INPUT = asVariable(job.input);
    environment.THROTTLE_JOB_ATTEMPT = String(number);
    environment.THROTTLE_JOB_ERROR = lastError && asVariable(lastError);
    return environment;
  }

  private async supervise(
    child: ChildProcess,
    tree: ProcessTree,
    readers: Readable[],
    echo: CommandOptions['attached'],
    context: AttemptContext,
  ): Promise<Attempt> {
    const { clock, timeoutMs } = this.options;
    const { outputPath } = context.job;
    const spools = [
      new Spool(outputPath && !context.isHook ? () => partialPathOf(outputPath) : undefined),
      new Spool(),
    ];
    let early: Pick<Attempt, 'error' | 'fault'> | undefined;
    let diskError: unknown;
    const endEarly = (why: typeof early): void => {
      early ??= why;
      void tree.end();
    };
    context.abort = (): void => endEarly({ error: 'ended, as the run was stopped', fault: 'final' });
    const onTimeout = (): void =>
      endEarly({ error: `timed out after ${formatDuration(timeoutMs ?? 0)}`, fault: 'timeout' });
    const cancelTimeout: Cancel | undefined = timeoutMs ? clock.at(clock.now() + timeoutMs, onTimeout) : undefined;

    const closed = readers.map((reader, index) => {
      const destination = echo && (index === 0 ? echo.stdout : echo.stderr);
      if (destination) {
        // Closing our end gives the command the SIGPIPE that it would have had directly.
        const onClosed = (): void => void reader.destroy();
        reader.pipe(destination, { end: false }).once('error', onClosed);
        reader.once('close', () => destination.off('error', onClosed));
      }
      reader.on('data', (chunk: Buffer) => {
        try {
          if (!diskError) spools[index]?.write(chunk);
        } catch (error) {
          diskError = error;
          void tree.end();
        }
      });
      return new Promise((resolve) => reader.on('error', resolve).on('close', resolve));
    });

    const [code, signal] = await new Promise<[number | null, NodeJS.Signals | null]>((resolve) =>
      child.once('exit', (...exit) => resolve(exit)),
    );
    cancelTimeout?.();
    let cancelGrace: Cancel | undefined;
    const awaitStragglers = (): void => {
      cancelGrace = clock.at(clock.now() + STRAGGLER_GRACE_MS, async () => {
        // Output that waits for a slow reader of ours is no straggler's doing.
        if (readers.some((reader) => !reader.destroyed && reader.isPaused())) return awaitStragglers();
        await tree.end();
        for (const reader of readers) reader.destroy();
      });
    };
    if (readers.some((reader) => !reader.readableEnded)) awaitStragglers();
    await Promise.all(closed);
    cancelGrace?.();
    await tree.gone();

    for (const spool of spools) spool.end();
    if (diskError) {
      for (const spool of spools) spool.discard();
      throw diskError;
    }
    const status = code ?? 128 + (signal ? constants.signals[signal] : 0);
    const error = status === 0 ? undefined : signal ? `killed by ${signal}` : `exit code ${status}`;
    return { error, ...early, exit: { code, signal, status }, stdout: spools[0], stderr: spools[1] };
  }
}
