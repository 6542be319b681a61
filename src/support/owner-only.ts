import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from './errors.js';

/**
 * Creates an empty file that only its owner can read, for SQLite to open. SQLite itself would make it readable by all,
 * and its side files take the same mode. Returns false, and changes nothing, if the path exists.
 */
export function createOwnerOnly(path: string): boolean {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    closeSync(openSync(path, 'wx', 0o600));
    return true;
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
    return false;
  }
}
