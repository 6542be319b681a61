import { spawnSync } from 'node:child_process';
import { closeSync, fstatSync, openSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { isatty } from 'node:tty';
import { readProcFile } from './proc.js';

const ASK_PS_EVERY_MS = 1000;
let lastAnswer = { at: Number.NEGATIVE_INFINITY, text: '' };

/** Whether there is a controlling terminal, on which a command could prompt the user. */
export function hasTerminal(): boolean {
  try {
    closeSync(openSync('/dev/tty', 'r'));
    return true;
  } catch {
    return false;
  }
}

/** Like `isatty`, whose module is slow to load, and so is asked only about a device other than /dev/null. */
export function isTerminal(descriptor: number): boolean {
  try {
    const stats = fstatSync(descriptor);
    if (!stats.isCharacterDevice() || stats.rdev === statSync('/dev/null').rdev) return false;
  } catch {
    // Leave the answer to `isatty`.
  }
  return isatty(descriptor);
}

/** Whether stdin, stdout or stderr is a terminal. Under `nohup` none is. */
export function isAttached(): boolean {
  return [0, 1, 2].some(isTerminal);
}

/** The id of our process group, and that of the terminal's foreground group. */
function groups(): string[] {
  if (process.platform === 'linux') {
    const stat = readProcFile('self', 'stat');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return [fields[2] ?? '', fields[5] ?? ''];
  }
  if (performance.now() - lastAnswer.at > ASK_PS_EVERY_MS) {
    const { stdout } = spawnSync('ps', ['-o', 'pgid=,tpgid=', '-p', String(process.pid)], { encoding: 'utf8' });
    lastAnswer = { at: performance.now(), text: stdout ?? '' };
  }
  return lastAnswer.text.trim().split(/\s+/);
}

export function isInBackground(): boolean {
  const [own, foreground] = groups();
  return Number(foreground) > 0 && own !== foreground;
}

function opensTerminal(pid: string): boolean {
  try {
    return readdirSync(`/proc/${pid}/fd`).some(
      (descriptor) => readlinkSync(`/proc/${pid}/fd/${descriptor}`) === '/dev/tty',
    );
  } catch {
    // We may not read sudo's descriptors, so assume that a sudo with no child yet is prompting.
    return readProcFile(pid, 'comm') === 'sudo\n' && childrenOf(pid).length === 0;
  }
}

function childrenOf(pid: string): string[] {
  return readProcFile(pid, `task/${pid}/children`).split(' ').filter(Boolean);
}

/** Whether a process that we started has the terminal open, as for a password prompt. Always false except on Linux. */
export function isChildPrompting(pid = String(process.pid)): boolean {
  return childrenOf(pid).some((child) => opensTerminal(child) || isChildPrompting(child));
}

/**
 * Prevents a crash at exit after the terminal has hung up. Node restores each terminal that it started with, and aborts
 * if that fails. It skips closed descriptors, so those of a lost terminal are closed first.
 */
export function survivesHangUp(): void {
  const terminals = [0, 1, 2].filter(isTerminal);
  if (terminals.length === 0) return;
  process.once('exit', () => {
    for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
  });
}
