import { spawnSync } from 'node:child_process';
import { codeOf } from './errors.js';
import { readProcFile } from './proc.js';

let limit: number | undefined;

function readLimit(): string | undefined {
  if (process.platform !== 'linux') return spawnSync('sh', ['-c', 'ulimit -n'], { encoding: 'utf8' }).stdout;
  return /^Max open files +(\d+)/m.exec(readProcFile('self', 'limits'))?.[1];
}

/** `ulimit -n`. */
export function descriptorLimit(): number {
  limit ??= Number(readLimit()) || Number.POSITIVE_INFINITY;
  return limit;
}

/** A quarter of the descriptors may go to connections that are kept alive. */
export function mostIdleConnections(): number {
  return Math.min(512, Math.floor(descriptorLimit() / 4));
}

/** Node's own, the store, the journal and the input. */
const RESERVED = 40;

/** How many jobs fit: a request has a socket and a file, and a command two of each. */
export function mostJobs(runsCommands: boolean): number {
  return Math.max(1, Math.floor((descriptorLimit() - RESERVED - mostIdleConnections()) / (runsCommands ? 4 : 2)));
}

/** Whether the machine has no descriptor or process to spare. */
export function isCrowded(error: unknown): boolean {
  return ['EMFILE', 'ENFILE', 'EAGAIN', 'ENOMEM'].includes(codeOf(error) ?? '');
}
