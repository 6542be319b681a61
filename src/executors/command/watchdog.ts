import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';

/** Tells the processes of one attempt from all others, wherever they have moved to. */
export const MARK_VARIABLE = 'THROTTLE_JOB_MARK';

/**
 * Each line sets one slot to a mark and a pid, or empties it. At the end of its input, it kills what the slots name.
 * The mark is sent before the spawn, so there is no moment at which a command is unknown.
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

export interface Watched {
  mark: string;
  /** A group's is negative. */
  setPid(pid: number): void;
  release(): void;
}

/** A shell that outlives this process, even a `kill -9` of it, just long enough to end its commands. */
export class Watchdog {
  private input: Socket | undefined;
  private readonly freeSlots: number[] = [];
  private slots = 0;
  private count = 0;
  private readonly run = `${process.pid}-${Math.random().toString(36).slice(2)}`;

  /** Starting takes as long as a command does, so it is best done before the first permit. */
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

  watch(): Watched {
    this.start();
    const slot = this.freeSlots.pop() ?? ++this.slots;
    const mark = `${this.run}-${++this.count}`;
    this.input?.write(`${slot} ${mark}\n`);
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
