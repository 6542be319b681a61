import { accessSync, constants, createReadStream, fstatSync, statSync } from 'node:fs';
import { causeOf, UsageError } from '../support/errors.js';

/** Somewhere that input is read from: a file, stdin or a given text. */
export interface Source {
  name: string;
  /** Present for a regular file, which can be read twice. */
  path?: string;
  /** The source is written by another program, which may be reading any file to produce it. */
  isPipe?: boolean;
  open(): AsyncIterable<Buffer>;
}

/** Kept small, so that parsing one chunk never delays the start of a job for long. */
const CHUNK_BYTES = 16 << 10;

function unreadable(name: string, cause: string): UsageError {
  return new UsageError(`can't read ${name}: ${cause}. Give a file with one job a line, or pipe the jobs in.`);
}

async function* withReadErrors(name: string, open: () => AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* open();
  } catch (error) {
    throw unreadable(name, causeOf(error));
  }
}

export function stdinSource(open: () => AsyncIterable<Buffer>): Source {
  return { name: 'stdin', isPipe: !fstatSync(0).isFile(), open: () => withReadErrors('stdin', open) };
}

export function textSource(name: string, text: string): Source {
  return {
    name,
    async *open(): AsyncGenerator<Buffer> {
      yield Buffer.from(text);
    },
  };
}

/** Throws at once if the file can't be read, so that the error comes before any job has run. */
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
    open: () => withReadErrors(path, () => createReadStream(path, { highWaterMark: CHUNK_BYTES })),
  };
}
