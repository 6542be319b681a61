import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { createServer } from 'node:net';
import { codeOf } from '../support/errors.js';

/** The flag with which BSD's `open` takes an exclusive lock. Node has no constant for it. */
const O_EXLOCK = 0x20;

/**
 * Locks an open file and returns a function that unlocks it, or undefined if another process has the lock. The kernel
 * holds the lock (on Linux and Windows, as a socket named after the file), so a killed process leaves no stale lock,
 * and a reused pid does no harm.
 */
export async function lockFile(path: string, descriptor: number): Promise<(() => void) | undefined> {
  try {
    if (process.platform !== 'linux' && process.platform !== 'win32') {
      const locked = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | O_EXLOCK);
      return (): void => closeSync(locked);
    }
    const { dev, ino } = fstatSync(descriptor, { bigint: true });
    const name = `${process.platform === 'linux' ? '\0' : '\\\\.\\pipe\\'}throttle-journal-${dev}-${ino}`;
    const server = createServer((socket) => socket.destroy()).unref();
    await new Promise<void>((resolve, reject) => server.once('error', reject).listen(name, resolve));
    return (): void => void server.close();
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE' || codeOf(error) === 'EAGAIN') return undefined;
    throw error;
  }
}
