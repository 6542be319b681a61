import { existsSync, lstatSync, mkdtempSync, openSync, readdirSync, readlinkSync, rmSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { digest } from './digest.js';
import { codeOf } from './errors.js';

let folder: string | undefined;
let count = 0;

/** A new path in a private temporary folder, which is removed when the process exits. */
export function scratchPath(): string {
  // Check each time, since the system's cleaner may remove the folder during a long run.
  if (folder === undefined || !existsSync(folder)) {
    if (folder === undefined) process.once('exit', removeScratch);
    folder = newFolder();
  }
  return join(folder, String(++count));
}

/** Opens a private temporary file that has no name and no folder, so the system frees it however the process ends. */
export function openUnnamedFile(): number {
  const own = newFolder();
  try {
    return openSync(join(own, 'file'), 'w+');
  } finally {
    rmSync(own, { recursive: true, force: true });
  }
}

function newFolder(): string {
  const prefix = `throttle-${pidSpace()}-`;
  removeAbandoned(prefix);
  return mkdtempSync(join(tmpdir(), `${prefix}${process.pid}-`));
}

/** Identifies the machine and container, since a pid has meaning only within those. */
function pidSpace(): string {
  const namespace = existsSync('/proc/self/ns/pid') ? readlinkSync('/proc/self/ns/pid') : '';
  return digest(hostname() + namespace).slice(0, 8);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

/** Removes the temporary folders that killed runs left behind. */
function removeAbandoned(prefix: string): void {
  try {
    for (const name of readdirSync(tmpdir()).filter((each) => each.startsWith(prefix))) {
      const path = join(tmpdir(), name);
      if (lstatSync(path).uid === process.getuid?.() && !isRunning(Number.parseInt(name.slice(prefix.length), 10)))
        rmSync(path, { recursive: true, force: true });
    }
  } catch {
    // Another run is removing the same folders.
  }
}

function removeScratch(): void {
  if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
}
