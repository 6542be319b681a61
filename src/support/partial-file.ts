import { mkdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { digest } from './digest.js';
import { causeOf, FatalError } from './errors.js';

export function outputError(path: string, error: unknown): FatalError {
  return new FatalError(`can't write ${path}: ${causeOf(error)}. Check the folder's permissions and the free space.`);
}

/**
 * Where a file is written until it is whole: beside it, so that a rename puts it in place. The name is the same on every
 * run, so what a killed run left is taken over by the next.
 */
export function partialPathOf(path: string): string {
  try {
    mkdirSync(dirname(path), { recursive: true });
  } catch (error) {
    throw outputError(path, error);
  }
  return join(dirname(path), `.throttle-${digest(basename(path)).slice(0, 20)}.part`);
}
