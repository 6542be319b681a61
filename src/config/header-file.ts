import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { decodeFile } from '../input/encoding.js';
import { checkHeader, splitHeader } from '../job/http-task.js';
import { at, causeOf, UsageError } from '../support/errors.js';

export function isHeaderFileRef(text: string): boolean {
  return text.startsWith('@');
}

export function isStdinRef(text: string): boolean {
  return text === '@-' || text === '@/dev/stdin';
}

function bytesOf(text: string, folder: string): Buffer {
  const name = text.slice(1);
  if (name === '') throw new UsageError("there is nothing after the @. Give a file's path, like @headers.txt.");
  try {
    return readFileSync(isStdinRef(text) ? 0 : resolve(folder, name.replace(/^~(?=\/)/, homedir)));
  } catch (error) {
    // The user may have typed `@Name: secret` by mistake, so the message leaves out whatever follows a colon.
    const shown = name.replace(/:.*/s, ':…');
    throw new UsageError(`can't read ${shown}: ${causeOf(error)}. Give the path of a file of headers after the @.`);
  }
}

/** Reads and validates the `Name: value` lines of `-H @FILE`. Errors give a line number, as a value may be secret. */
export function readHeaderFile(text: string, folder: string, onNote?: (message: string) => void): string[] {
  const name = isStdinRef(text) ? 'stdin' : text.slice(1);
  const headers = decodeFile(bytesOf(text, folder), name, onNote)
    .split(/\r\n?|\n/)
    .flatMap((raw, index): string[] => {
      const line = raw.trim();
      // \x1a is the ^Z with which DOS ends a text file.
      if (line === '' || line === '\x1a' || line.startsWith('#')) return [];
      at(`${name}:${index + 1}`, () => checkHeader(...splitHeader(line)));
      return [line];
    });
  if (headers.length === 0) onNote?.(`${name} has no headers in it, so it adds none.`);
  return headers;
}
