import type { ChildProcess } from 'node:child_process';
import { closeSync, openSync, readSync } from 'node:fs';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';

/*
 * If a child is killed by a signal that Node has no name for, such as a real-time signal, Node reports exit code 0.
 * Linux shows the true status in /proc until the child is reaped. The child's pipes close before it is reaped, so the
 * status is read when they close.
 */
export const HAS_UNNAMED_SIGNALS = process.platform === 'linux';

const NAMED_SIGNALS: readonly number[] = Object.values(constants.signals);
/** The most children to check in one pass. Checking takes time, in which those already checked may exit. */
const MAX_CHECKS = 16;
const stat = Buffer.allocUnsafe(2048);
/** A function for each unreaped child, oldest first, that reads its exit status from /proc. */
const statusChecks = new Set<() => void>();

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

/** Checks the other children too: when one exits, Node reaps all that have exited, even if their pipes are unread. */
function checkOtherChildren(): void {
  for (const checkStatus of [...statusChecks].slice(-MAX_CHECKS)) checkStatus();
}

/**
 * Watches a child. The returned function gives the number of the signal that killed it, if Node reported exit code 0.
 */
export function watchForUnnamedSignal(child: ChildProcess, pipes: readonly Readable[]): () => number | undefined {
  if (!HAS_UNNAMED_SIGNALS) return (): undefined => undefined;
  let [signal, open] = [0, pipes.length];
  const checkStatus = (): void => {
    if (child.exitCode === null && child.signalCode === null) signal = signalInProc(child.pid) || signal;
  };
  statusChecks.add(checkStatus);
  for (const pipe of pipes)
    pipe.once('end', () => {
      if (--open > 0) return;
      checkStatus();
      process.nextTick(checkOtherChildren);
    });
  child.once('exit', () => {
    statusChecks.delete(checkStatus);
    process.nextTick(checkOtherChildren);
  });
  return (): number | undefined =>
    child.exitCode === 0 && signal > 0 && !NAMED_SIGNALS.includes(signal) ? signal : undefined;
}
