import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { uniqueId } from '../../support/unique-id.js';

/**
 * An environment variable with a unique value for each attempt. It identifies processes that left the attempt's group.
 */
export const MARK_VARIABLE = 'THROTTLE_JOB_MARK';

/**
 * The watchdog's script. Each input line sets a slot to a mark and a pid, or clears the slot. When its input closes,
 * the script kills each pid, and each process that has one of the marks in its environment. The mark is sent before the
 * spawn, so a command is never running unknown to the watchdog.
 */
const SCRIPT = `top=0
while read -r slot mark pid; do
  eval "mark$slot=\\$mark pid$slot=\\$pid"
  [ "$slot" -gt "$top" ] && top=$slot
done
set --
while [ "$top" -gt 0 ]; do
  eval "mark=\\$mark$top pid=\\$pid$top"
  [ -n "$pid" ] && kill -s KILL -- "$pid"
  [ -n "$mark" ] && set -- "$@" -e "${MARK_VARIABLE}=$mark"
  top=$((top - 1))
done
[ $# -gt 0 ] && for round in 1 2; do
  for file in $(grep -lsxzF "$@" /proc/[0-9]*/environ); do
    pid=\${file#/proc/}
    kill -s KILL "\${pid%/*}"
  done
done`;

/** One command's registration with the watchdog. */
export interface WatchdogEntry {
  mark: string;
  /** Pass a negative pid for a process group. */
  setPid(pid: number): void;
  release(): void;
}

/**
 * Kills the running commands if this process dies, even by `kill -9`. It is a detached shell that notices when its
 * stdin closes.
 */
export class Watchdog {
  private input: Socket | undefined;
  private readonly freeSlots: number[] = [];
  private slots = 0;
  private count = 0;
  private readonly run = uniqueId();

  /** Starts the shell. That takes as long as starting a command, so call this before the first permit is taken. */
  start(): void {
    if (this.input || process.platform === 'win32') return;
    const env = { PATH: `${process.env.PATH}:/usr/bin:/bin` };
    const child = spawn('/bin/sh', ['-c', SCRIPT], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
      env,
      cwd: '/',
    });
    const forget = (): void => {
      this.input = undefined;
    };
    child.once('error', forget).once('exit', forget).unref();
    this.input = (child.stdin as Socket | undefined)?.on('error', () => undefined).unref();
  }

  /** Registers a command that is about to start with the returned `mark` in its environment, and its pid if known. */
  watch(pid?: number): WatchdogEntry {
    this.start();
    const slot = this.freeSlots.pop() ?? ++this.slots;
    const mark = `${this.run}-${++this.count}`;
    this.input?.write(`${slot} ${mark} ${pid ?? ''}\n`);
    return {
      mark,
      setPid: (pid: number): void => void this.input?.write(`${slot} ${mark} ${pid}\n`),
      release: (): void => {
        this.input?.write(`${slot}\n`);
        this.freeSlots.push(slot);
      },
    };
  }
}
