import { spawnSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { scratchPath } from '../../support/scratch.js';

export interface Pipe {
  /** For the child. The parent closes it once the child has it. */
  writeEnd: number;
  reader: Socket;
}

const BATCH = 32;
const idle: string[] = [];
/** Only Linux has the fault that these pipes mend. */
let available = process.platform === 'linux';

function makeMore(): void {
  try {
    const paths = Array.from({ length: BATCH }, scratchPath);
    available = spawnSync('mkfifo', paths, { stdio: 'ignore' }).status === 0;
    if (available) idle.push(...paths);
  } catch {
    available = false;
  }
}

/**
 * A real pipe for a command's output, or nothing where none can be made. Node's own "pipes" are sockets, on which the
 * everyday `echo oops > /dev/stderr` fails.
 */
export function openPipe(): Pipe | undefined {
  if (available && idle.length === 0) makeMore();
  const path = idle.pop();
  if (path === undefined) return undefined;
  let readEnd: number | undefined;
  try {
    readEnd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const writeEnd = openSync(path, constants.O_WRONLY);
    const reader = new Socket({ fd: readEnd, readable: true, writable: false });
    // One that some process still writes to never ends, and is not used again.
    reader.once('end', () => idle.push(path));
    return { writeEnd, reader };
  } catch {
    if (readEnd !== undefined) closeSync(readEnd);
    return undefined;
  }
}
