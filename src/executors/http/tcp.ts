import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { connect, isIP, type Socket } from 'node:net';
import { adviceOnPath, BadJobError, causeOf, codeOf } from '../../support/errors.js';

const HEAD_START_MS = 250;
const KEEP_ALIVE_PROBE_MS = 60_000;

/** Orders addresses so that IPv6 and IPv4 alternate, starting with the family of the first. */
function interleaveFamilies(addresses: readonly LookupAddress[]): string[] {
  const first = addresses.filter(({ family }) => family === addresses[0]?.family);
  const other = addresses.filter((each) => !first.includes(each));
  return addresses.flatMap((_, index) => [first[index]?.address ?? [], other[index]?.address ?? []].flat());
}

/**
 * Happy Eyeballs: tries the addresses with staggered starts, and returns the first socket that connects. Node's own
 * `autoSelectFamily` aborts each attempt when it starts the next, so it can drop a slow address for a dead one.
 */
export function raceAddresses(
  addresses: readonly string[],
  open: (address: string) => Socket,
  signal: AbortSignal,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const pending = new Set<Socket>();
    let next = 0;
    let timer: NodeJS.Timeout | undefined;
    let firstError: unknown;
    const end = (settle: () => void): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      for (const socket of pending) socket.destroy();
      pending.clear();
      settle();
    };
    const onAbort = (): void => end(() => reject(signal.reason));
    const tryNext = (): void => {
      clearTimeout(timer);
      const address = addresses[next++];
      if (address === undefined && pending.size === 0) end(() => reject(firstError));
      if (address === undefined) return;
      const socket = open(address);
      pending.add(socket);
      socket.once('connect', () => pending.delete(socket) && end(() => resolve(socket)));
      socket.on('error', (error: Error) => {
        firstError ??= error;
        if (pending.delete(socket)) tryNext();
      });
      if (next < addresses.length) timer = setTimeout(tryNext, HEAD_START_MS);
    };
    signal.addEventListener('abort', onAbort);
    if (signal.aborted) onAbort();
    else tryNext();
  });
}

export function connectUnix(path: string, signal: AbortSignal): Promise<Socket> {
  return raceAddresses([path], () => connect({ path }), signal).catch((error: unknown) => {
    if (codeOf(error) !== 'EACCES' && codeOf(error) !== 'EPERM') throw error;
    throw new BadJobError(`can't connect to the socket ${path}: ${causeOf(error)}. ${adviceOnPath(error)}`);
  });
}

export async function connectTcp(host: string, port: number, signal: AbortSignal): Promise<Socket> {
  const addresses = isIP(host) ? [host] : interleaveFamilies(await lookup(host, { all: true }));
  const options = { port, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_PROBE_MS };
  return raceAddresses(addresses, (address) => connect({ ...options, host: address }), signal);
}
