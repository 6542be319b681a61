import { spawnSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { scratchPath } from '../../support/scratch.js';

export interface Pipe {
  path: string;
  /** The descriptor for the child. The parent closes its own copy after the spawn. */
  writeEnd: number;
  reader: Socket;
}

const FIFO_BATCH_SIZE = 32;
const idleFifos: string[] = [];
/** Only Linux needs these pipes: elsewhere, /dev/stderr can be opened even if it is a socket. */
let available = process.platform === 'linux';

function createFifos(): void {
  try {
    const paths = Array.from({ length: FIFO_BATCH_SIZE }, scratchPath);
    available = spawnSync('mkfifo', paths, { stdio: 'ignore' }).status === 0;
    if (available) idleFifos.push(...paths);
  } catch {
    available = false;
  }
}

/**
 * Opens a real pipe (a FIFO from a pool) for a command's output, or returns undefined if none can be made. Node's own
 * "pipes" are sockets, on which the common `echo oops > /dev/stderr` fails.
 */
export function openPipe(): Pipe | undefined {
  if (available && idleFifos.length === 0) createFifos();
  const path = idleFifos.pop();
  if (path === undefined) return undefined;
  let readEnd: number | undefined;
  try {
    readEnd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const writeEnd = openSync(path, constants.O_WRONLY);
    const reader = new Socket({ fd: readEnd, readable: true, writable: false });
    // Reuse a FIFO only after it has ended, which never happens while some process can still write to it.
    reader.once('end', () => idleFifos.push(path));
    return { path, writeEnd, reader };
  } catch {
    if (readEnd !== undefined) closeSync(readEnd);
    return undefined;
  }
}
