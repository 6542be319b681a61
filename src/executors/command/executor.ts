import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import type { Attempt, AttemptContext } from '../../job/attempt.js';
import type { CommandTask } from '../../job/job.js';
import { isOutOfResources } from '../../support/descriptors.js';
import { causeOf, codeOf } from '../../support/errors.js';
import { exitOfChild } from './exit.js';
import type { Launcher } from './launcher.js';
import { LauncherPool } from './launcher-pool.js';
import { openPipe } from './pipes.js';
import { plainWordsOf } from './plain-command.js';
import { ProcessTree, sendSignal } from './process-tree.js';
import { type Spawned, type SuperviseOptions, supervise } from './supervise.js';
import { HAS_UNNAMED_SIGNALS } from './unnamed-signal.js';
import type { WatchdogEntry } from './watchdog.js';
import { MARK_VARIABLE, Watchdog } from './watchdog.js';

export interface CommandOptions extends SuperviseOptions {
  environment: NodeJS.ProcessEnv;
  /** Defaults to /bin/sh. */
  shell?: string;
  /**
   * `shared`: commands may prompt on the terminal. `withheld`: there is a terminal, but commands don't get it, as
   * several would compete for it.
   */
  terminal?: 'shared' | 'withheld';
  /** For `exec`: the command uses our stdin, stdout and stderr. If `watched`, its output is also captured. */
  attached?: { stdout: Writable; stderr: Writable; watched: boolean; ownGroup: boolean; ignoresHangUp: boolean };
}

/** Linux rejects an environment variable over 128 KiB. A variable can't contain a NUL either. */
const MAX_VARIABLE_LENGTH = 32_000;
const SPAWN_SAMPLES = 9;
/**
 * The descriptor of a pipe that closes when the command exits. It is above those that scripts and make use by number.
 */
const EXIT_PIPE_FD = 19;
/** A launcher can't be sent a NUL. A command that names its parent expects that to be throttle. */
const NOT_FOR_LAUNCHER = /\0|PPID/;
const WANTS_TERMINAL =
  /\/dev\/tty|terminal is required|no tty present|Host key verification failed|could not read (Username|Password)/;

function asVariable(text: string): string {
  return text.slice(0, MAX_VARIABLE_LENGTH).replaceAll('\0', '');
}

function variablesOf({ job, number, lastError }: AttemptContext, mark: string): NodeJS.ProcessEnv {
  return {
    THROTTLE_JOB_NUMBER: String(job.seq),
    THROTTLE_JOB_INPUT: asVariable(job.input),
    THROTTLE_JOB_ATTEMPT: String(number),
    THROTTLE_JOB_ERROR: lastError && asVariable(lastError),
    [MARK_VARIABLE]: mark,
  };
}

function spawnFailure(file: string, error: unknown): Attempt {
  if (isOutOfResources(error))
    return { error: `can't start a command: ${causeOf(error)}`, fault: 'crowded', wasSent: false };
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

/** Wraps a command in a shell that ignores `signal`, because Node resets every signal of a child to its default. */
function ignoringSignal(signal: string, words: readonly string[]): string[] {
  return ['/bin/sh', '-c', `trap '' ${signal}; exec "$0" "$@"`, ...words];
}

/** Runs commands, normally each in its own process group, so that a command can be killed with all its children. */
export class CommandExecutor {
  /** The pid of each running command. */
  private readonly running = new Map<ProcessTree, number>();
  private readonly launchers: LauncherPool;
  private readonly environment: NodeJS.ProcessEnv;
  private readonly watchdog = new Watchdog();
  private readonly spawnTimes: number[] = [];

  constructor(private readonly options: CommandOptions) {
    // Copy the environment once, as reading `process.env` is slow. Drop an error inherited from an outer throttle.
    this.environment = { ...options.environment, THROTTLE_JOB_ERROR: undefined };
    this.launchers = new LauncherPool(options.clock, { ...this.environment });
  }

  get isRunning(): boolean {
    return this.running.size > 0;
  }

  /** Sends a signal to the running commands, without searching for their descendants. */
  forward(signal: NodeJS.Signals): void {
    for (const pid of this.running.values()) sendSignal(this.options.attached?.ownGroup ? -pid : pid, signal);
  }

  /** Starts the watchdog ahead of the first command, so that its start-up doesn't delay that command. */
  prepare(): void {
    this.watchdog.start();
  }

  /** Sends a signal to the running commands and all their descendants. */
  signalAll(signal: NodeJS.Signals): void {
    for (const tree of this.running.keys()) tree.signal(signal);
  }

  async run({ command }: CommandTask, context: AttemptContext): Promise<Attempt> {
    if (typeof command !== 'string') return this.spawn(command, context);
    const { shell } = this.options;
    const words = shell === undefined ? plainWordsOf(command) : undefined;
    const attempt = words && (await this.spawn(words, context));
    // If the command can't be spawned directly, try the shell, which may know the name or else reports the error.
    return attempt?.stdout || attempt?.writeError || attempt?.fault === 'crowded'
      ? attempt
      : this.spawn([shell ?? '/bin/sh', '-c', command], context);
  }

  private async spawn(words: readonly string[], context: AttemptContext): Promise<Attempt> {
    const { attached, terminal } = this.options;
    const suitsLauncher = !attached && terminal !== 'shared' && !words.some((word) => NOT_FOR_LAUNCHER.test(word));
    const launcher = suitsLauncher ? this.launchers.take() : undefined;
    const watched = this.watchdog.watch(launcher && -launcher.pid);
    try {
      // A command that shares the terminal is in our process group, so it would receive the first Ctrl-C. That Ctrl-C
      // is meant to let running commands finish.
      const ignoredSignal = terminal === 'shared' ? 'INT' : attached?.ignoresHangUp ? 'HUP' : undefined;
      const attempt =
        (launcher && (await this.launch(launcher, words, watched, context))) ??
        (await this.spawnWatched(ignoredSignal ? ignoringSignal(ignoredSignal, words) : words, watched, context));
      if (attempt.fault === 'crowded') this.launchers.close();
      else if (suitsLauncher && !launcher) this.launchers.noteMiss();
      if (attempt.error && terminal === 'withheld' && WANTS_TERMINAL.test(attempt.stderr?.excerpt() ?? ''))
        attempt.error += ' (to let it ask on the terminal, use -j 1)';
      return attempt;
    } finally {
      watched.release();
    }
  }

  private async spawnWatched(
    [file = '', ...args]: readonly string[],
    watched: WatchdogEntry,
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
      if (!captures && HAS_UNNAMED_SIGNALS) stdio.push(...Array(EXIT_PIPE_FD - stdio.length).fill('ignore'), 'pipe');
      const env = Object.assign(this.environment, variablesOf(context, watched.mark));
      child = spawn(file, args, { stdio, detached, env });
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
    const readers = (
      captures ? [pipes[0]?.reader ?? child.stdout, pipes[1]?.reader ?? child.stderr] : []
    ) as Readable[];
    const exitPipe = (child.stdio.at(EXIT_PIPE_FD) as Readable | undefined)?.on('error', () => undefined).resume();
    const exited = exitOfChild(child, exitPipe ? [exitPipe] : readers).finally(() => exitPipe?.destroy());
    return this.follow(child.pid, { exited, tree, readers, echo: passesThrough }, context);
  }

  /** Runs a command through a launcher. Returns undefined if it has not run, so that `spawn` runs it or says why not. */
  private async launch(
    launcher: Launcher,
    words: readonly string[],
    watched: WatchdogEntry,
    context: AttemptContext,
  ): Promise<Attempt | undefined> {
    const { clock } = this.options;
    const calledAt = clock.now();
    const pipes = [openPipe(), openPipe()].filter((pipe) => pipe !== undefined);
    // Our write ends keep the pipes from ending before the command has opened them.
    const writeEnds = pipes.map(({ writeEnd }) => writeEnd);
    const closeWriteEnds = (): void => {
      for (const writeEnd of writeEnds.splice(0)) closeSync(writeEnd);
    };
    if (pipes.length < 2) {
      closeWriteEnds();
      for (const { reader } of pipes) reader.resume();
      launcher.close();
      this.launchers.close();
      return undefined;
    }

    const { pid } = launcher;
    let hasFailed = false;
    const exited = launcher
      .run({
        words,
        variables: variablesOf(context, watched.mark),
        outputs: pipes.map(({ path }) => path),
        onStarted: (): void => {
          context.onSent(this.quickSpawnMs(clock.now() - calledAt));
          closeWriteEnds();
        },
        onFailed: (): void => {
          hasFailed = true;
        },
      })
      .finally(closeWriteEnds);
    const tree = new ProcessTree(pid, true, `${MARK_VARIABLE}=${watched.mark}`);
    const attempt = await this.follow(pid, { exited, tree, readers: pipes.map(({ reader }) => reader) }, context);
    return hasFailed && !attempt.fault ? undefined : attempt;
  }

  private async follow(pid: number, spawned: Spawned, context: AttemptContext): Promise<Attempt> {
    this.running.set(spawned.tree, pid);
    try {
      return await supervise(spawned, context, this.options);
    } finally {
      this.running.delete(spawned.tree);
    }
  }

  /**
   * How far to backdate a command's start. Every spawn takes some milliseconds, so the time of a typical fast spawn
   * does not narrow the gap to the next command. Only the time beyond that counts as a late start.
   */
  private quickSpawnMs(tookMs: number): number {
    const times = this.spawnTimes;
    times.splice(0, times.push(tookMs) - SPAWN_SAMPLES);
    const quickMs = [...times].sort((a, b) => a - b)[Math.floor(SPAWN_SAMPLES / 3)] ?? 0;
    return times.length < SPAWN_SAMPLES ? 0 : Math.min(tookMs, quickMs);
  }
}
