// Reads and checks `--cert`, `--key`, `--cacert` and `--unix-socket`, so that a mistake ends the run before it starts.
import { readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import type { Settings } from '../config/settings.js';
import { authoritiesIn, type ClientIdentity, identityIn } from '../executors/http/certificates.js';
import type { ConnectionOptions } from '../executors/http/dialer.js';
import { digest } from '../support/digest.js';
import { adviceOnPath, causeOf, codeOf, UsageError } from '../support/errors.js';
import { redact } from '../support/secrets.js';

/** A longer path would be cut short without an error, and might then name another socket. */
const MAX_SOCKET_PATH = process.platform === 'linux' ? 107 : 103;

/** A pipe, as from `--cert <(…)`, can be read only once. */
const contents = new Map<string, Buffer>();

function expanded(path: string): string {
  return path.replace(/^~(?=\/)/, homedir);
}

function read(flag: string, path: string): Buffer {
  if (path.includes('-----BEGIN')) throw new UsageError(`${flag} takes a file's path, and not the text in the file.`);
  try {
    const bytes = contents.get(path) ?? readFileSync(expanded(path));
    contents.set(path, bytes);
    return bytes;
  } catch (error) {
    throw new UsageError(`${flag}: can't read ${redact(path)}: ${causeOf(error)}. ${adviceOnPath(error)}`);
  }
}

function identityOf({ cert, key }: Settings): ClientIdentity | undefined {
  return cert && identityIn(read('--cert', cert.path), key === undefined ? key : read('--key', key), cert.password);
}

function socketOf({ unixSocket, dryRun, upstream }: Settings): string | undefined {
  if (unixSocket === undefined) return undefined;
  const path = expanded(unixSocket);
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH)
    throw new UsageError(`--unix-socket: the path is over ${MAX_SOCKET_PATH} bytes. Give a shorter one, or a link.`);
  // The proxy may start before its upstream, and a dry run needs no server.
  if (upstream || dryRun) return path;
  try {
    if (statSync(path).isSocket()) return path;
  } catch (error) {
    if (codeOf(error) === 'EACCES')
      throw new UsageError(`--unix-socket: can't reach ${path}: ${causeOf(error)}. ${adviceOnPath(error)}`);
    throw new UsageError(`--unix-socket: can't find ${path}: ${causeOf(error)}. Correct it, or start the server.`);
  }
  throw new UsageError(`--unix-socket: ${path} is not a socket. Correct the path.`);
}

export function connectionOf(settings: Settings): ConnectionOptions {
  const { cacert } = settings;
  return {
    identity: identityOf(settings),
    authorities: cacert === undefined ? undefined : authoritiesIn(read('--cacert', cacert)),
    unixSocket: socketOf(settings),
  };
}

/** What the cache's keys hold of the connection. A certificate counts by its contents, as one path may hold any. */
export function connectionKeyOf({ cert, unixSocket }: Settings): unknown[] | undefined {
  if (!cert && unixSocket === undefined) return undefined;
  return [cert ? digest(read('--cert', cert.path)) : null, unixSocket ? resolve(expanded(unixSocket)) : null];
}
