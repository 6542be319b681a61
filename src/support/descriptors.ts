import { spawnSync } from 'node:child_process';
import { codeOf } from './errors.js';
import { readProcFile } from './proc.js';

let limit: number | undefined;

function readLimit(): string | undefined {
  if (process.platform !== 'linux') return spawnSync('sh', ['-c', 'ulimit -n'], { encoding: 'utf8' }).stdout;
  return /^Max open files +(\d+)/m.exec(readProcFile('self', 'limits'))?.[1];
}

/** How many file descriptors this process may have open: `ulimit -n`. */
export function descriptorLimit(): number {
  limit ??= Number(readLimit()) || Number.POSITIVE_INFINITY;
  return limit;
}

/** How many idle keep-alive connections there may be: up to a quarter of the descriptors. */
export function mostIdleConnections(): number {
  return Math.min(512, Math.floor(descriptorLimit() / 4));
}

/** Descriptors set aside for Node itself, the store, the journal and the input. */
const RESERVED = 40;

/**
 * How many jobs can run at once within the descriptor limit. A request needs a socket and a file for its body. A
 * command needs a pipe and a file for each of stdout and stderr.
 */
export function mostJobs(runsCommands: boolean): number {
  return Math.max(1, Math.floor((descriptorLimit() - RESERVED - mostIdleConnections()) / (runsCommands ? 4 : 2)));
}

/** Whether an error means that the machine has run out of descriptors, processes or memory. */
export function isOutOfResources(error: unknown): boolean {
  return ['EMFILE', 'ENFILE', 'EAGAIN', 'ENOMEM'].includes(codeOf(error) ?? '');
}
