import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { createServer } from 'node:net';
import { codeOf } from '../support/errors.js';

/** BSD's `open` takes an exclusive lock with this flag, for which Node has no name. */
const O_EXLOCK = 0x20;

/**
 * Takes a lock on an open file, or gives nothing if a live process has it. The kernel holds the lock, so a killed
 * process leaves none behind and a reused pid fools nobody.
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
