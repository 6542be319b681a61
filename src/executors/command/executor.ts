import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import type { Attempt, AttemptContext } from '../../job/attempt.js';
import type { CommandTask } from '../../job/job.js';
import type { Clock } from '../../support/clock.js';
import { isCrowded } from '../../support/descriptors.js';
import { causeOf, codeOf } from '../../support/errors.js';
import { openPipe } from './pipes.js';
import { plainWordsOf } from './plain-command.js';
import { ProcessTree, sendSignal } from './process-tree.js';
import { supervise } from './supervise.js';
import { HAS_UNNAMED_SIGNALS } from './unnamed-signal.js';
import type { Watched } from './watchdog.js';
import { MARK_VARIABLE, Watchdog } from './watchdog.js';

export interface CommandOptions {
  clock: Clock;
  environment: NodeJS.ProcessEnv;
  /** Left out, it is /bin/sh. */
  shell?: string;
  timeoutMs?: number;
  /** `-o /dev/null`. */
  discardsOutput?: boolean;
  /** `shared`: commands may ask on the terminal. `withheld`: there is one, and several commands would fight over it. */
  terminal?: 'shared' | 'withheld';
  /** For `exec`: the command has our stdin and output. `watched` output is also captured on its way through. */
  attached?: { stdout: Writable; stderr: Writable; watched: boolean; ownGroup: boolean; ignoresHangUp: boolean };
}

/** Linux refuses a variable over 128 KiB, and no variable can hold a NUL. */
const LONGEST_VARIABLE = 32_000;
const SPAWNS_REMEMBERED = 9;
/** Above the descriptors that scripts and make use by number. */
const LIFELINE_FD = 19;
const WANTS_TERMINAL =
  /\/dev\/tty|terminal is required|no tty present|Host key verification failed|could not read (Username|Password)/;

function asVariable(text: string): string {
  return text.slice(0, LONGEST_VARIABLE).replaceAll('\0', '');
}

function spawnFailure(file: string, error: unknown): Attempt {
  if (isCrowded(error)) return { error: `can't start a command: ${causeOf(error)}`, fault: 'crowded', left: false };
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

/** Node gives a child the default for every signal, so a shell has to set one aside. */
function ignoring(signal: string, words: readonly string[]): string[] {
  return ['/bin/sh', '-c', `trap '' ${signal}; exec "$0" "$@"`, ...words];
}

/** Runs commands, each in a process group of its own, and ends them whole. */
export class CommandExecutor {
  private readonly running = new Map<ChildProcess, ProcessTree>();
  private readonly environment: NodeJS.ProcessEnv;
  private readonly watchdog = new Watchdog();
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

  prepare(): void {
    this.watchdog.start();
  }

  /** Sends a signal to the commands and all that they started. */
  signalAll(signal: NodeJS.Signals): void {
    for (const tree of this.running.values()) tree.signal(signal);
  }

  async run({ command }: CommandTask, context: AttemptContext): Promise<Attempt> {
    if (typeof command !== 'string') return this.spawn(command, context);
    const { shell } = this.options;
    const words = shell === undefined ? plainWordsOf(command) : undefined;
    const attempt = words && (await this.spawn(words, context));
    // What can't be started is left to the shell, which may know the word, and says why if it doesn't.
    return attempt?.stdout || attempt?.writeError || attempt?.fault === 'crowded'
      ? attempt
      : this.spawn([shell ?? '/bin/sh', '-c', command], context);
  }

  private async spawn(words: readonly string[], context: AttemptContext): Promise<Attempt> {
    const { attached, terminal } = this.options;
    const watched = this.watchdog.watch();
    try {
      // In our process group it would get the first Ctrl-C, which is to let it finish.
      const aside = terminal === 'shared' ? 'INT' : attached?.ignoresHangUp ? 'HUP' : undefined;
      const attempt = await this.spawnWatched(aside ? ignoring(aside, words) : words, watched, context);
      if (attempt.error && terminal === 'withheld' && WANTS_TERMINAL.test(attempt.stderr?.excerpt() ?? ''))
        attempt.error += ' (to let it ask on the terminal, use -j 1)';
      return attempt;
    } finally {
      watched.release();
    }
  }

  private async spawnWatched(
    [file = '', ...args]: readonly string[],
    watched: Watched,
    context: AttemptContext,
  ): Promise<Attempt> {
    const { attached, clock, terminal } = this.options;
    const calledAt = clock.now();
    const passesThrough = attached && !context.isHook ? attached : undefined;
    const captures = !passesThrough || passesThrough.watched;
    const pipes = captures ? [openPipe(), openPipe()] : [];
    const outputs = captures ? pipes.map((pipe) => pipe?.writeEnd ?? 'pipe') : ['inherit', 'inherit'];
    const detached = passesThrough?.ownGroup ?? terminal !== 'shared';

    let child: ChildProcess;
    try {
      const stdio = [passesThrough ? 'inherit' : 'ignore', ...outputs] as Extract<StdioOptions, unknown[]>;
      if (!captures && HAS_UNNAMED_SIGNALS) stdio.push(...Array(LIFELINE_FD - stdio.length).fill('ignore'), 'pipe');
      child = spawn(file, args, { stdio, detached, env: this.environmentFor(context, watched.mark) });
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

    const tree = new ProcessTree(child.pid, detached, `${MARK_VARIABLE}=${watched.mark}`);
    watched.setPid(detached ? -child.pid : child.pid);
    const readers = captures ? [pipes[0]?.reader ?? child.stdout, pipes[1]?.reader ?? child.stderr] : [];
    this.running.set(child, tree);
    try {
      return await supervise(
        {
          child,
          tree,
          readers: readers as Readable[],
          lifeline: child.stdio.at(LIFELINE_FD) as Readable | undefined,
          echo: passesThrough,
        },
        context,
        this.options,
      );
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

  private environmentFor({ job, number, lastError }: AttemptContext, mark: string): NodeJS.ProcessEnv {
    const { environment } = this;
    environment.THROTTLE_JOB_NUMBER = String(job.seq);
    environment.THROTTLE_JOB_INPUT = asVariable(job.input);
    environment.THROTTLE_JOB_ATTEMPT = String(number);
    environment.THROTTLE_JOB_ERROR = lastError && asVariable(lastError);
    environment[MARK_VARIABLE] = mark;
    return environment;
  }
}
