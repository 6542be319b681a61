import type { ChildProcess } from 'node:child_process';
import { closeSync, openSync, readSync } from 'node:fs';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';

/*
 * Node reports a death by a signal that it has no name for, such as a real-time one, as exit code 0. Linux shows the
 * true status in /proc until the child is reaped. A child's pipes end before that, so this is when to look.
 */
export const HAS_UNNAMED_SIGNALS = process.platform === 'linux';

const NAMED: readonly number[] = Object.values(constants.signals);
/** Looking takes time, in which those that have been looked at may end. */
const MOST_LOOKS = 16;
const stat = Buffer.allocUnsafe(2048);
/** For each child that has not been reaped, oldest first. */
const looks = new Set<() => void>();

function signalInProc(pid: number | undefined): number {
  try {
    const descriptor = openSync(`/proc/${pid}/stat`, 'r');
    try {
      const text = stat.toString('latin1', 0, readSync(descriptor, stat));
      // The wait status is the 50th field after the command's name.
      return Number(text.slice(text.lastIndexOf(')') + 2).split(' ')[49]) & 0x7f;
    } finally {
      closeSync(descriptor);
    }
  } catch {
    return 0;
  }
}

/** When one child ends, Node reaps all that have ended, also those whose pipes it has not read yet. */
function lookAtOthers(): void {
  for (const look of [...looks].slice(-MOST_LOOKS)) look();
}

/** Gives a function for the number of the signal that killed the child, if Node took that for a success. */
export function watchForUnnamedSignal(child: ChildProcess, pipes: readonly Readable[]): () => number | undefined {
  if (!HAS_UNNAMED_SIGNALS) return (): undefined => undefined;
  let [signal, open] = [0, pipes.length];
  const look = (): void => {
    if (child.exitCode === null && child.signalCode === null) signal = signalInProc(child.pid) || signal;
  };
  looks.add(look);
  for (const pipe of pipes)
    pipe.once('end', () => {
      if (--open > 0) return;
      look();
      process.nextTick(lookAtOthers);
    });
  child.once('exit', () => {
    looks.delete(look);
    process.nextTick(lookAtOthers);
  });
  return (): number | undefined => (child.exitCode === 0 && signal > 0 && !NAMED.includes(signal) ? signal : undefined);
}
