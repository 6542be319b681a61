import { accessSync, constants, createReadStream, fstatSync, statSync } from 'node:fs';
import { causeOf, UsageError } from '../support/errors.js';

export interface Source {
  name: string;
  /** Present for a regular file, which can be read twice. */
  path?: string;
  /** Another program writes it, and may be reading any file to do so. */
  isPipe?: boolean;
  open(): AsyncIterable<Buffer>;
}

/** Small, so that reading one chunk's jobs never holds up a start for long. */
const CHUNK_BYTES = 16 << 10;

function unreadable(name: string, cause: string): UsageError {
  return new UsageError(`can't read ${name}: ${cause}. Give a file with one job a line, or pipe the jobs in.`);
}

async function* reading(name: string, open: () => AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* open();
  } catch (error) {
    throw unreadable(name, causeOf(error));
  }
}

export function stdinSource(open: () => AsyncIterable<Buffer>): Source {
  return { name: 'stdin', isPipe: !fstatSync(0).isFile(), open: () => reading('stdin', open) };
}

export function textSource(name: string, text: string): Source {
  return {
    name,
    async *open(): AsyncGenerator<Buffer> {
      yield Buffer.from(text);
    },
  };
}

/** Fails now, before any job has run, if the file can't be read. */
export function fileSource(path: string): Source {
  let isFile: boolean;
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) throw new Error('it is a folder');
    accessSync(path, constants.R_OK);
    isFile = stats.isFile();
  } catch (error) {
    throw unreadable(path, causeOf(error));
  }
  return {
    name: path,
    path: isFile ? path : undefined,
    isPipe: !isFile,
    open: () => reading(path, () => createReadStream(path, { highWaterMark: CHUNK_BYTES })),
  };
}
