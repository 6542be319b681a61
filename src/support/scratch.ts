import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

let folder: string | undefined;
let count = 0;

/** A new path in a private temporary folder, which is removed when the process exits. */
export function scratchPath(): string {
  if (folder === undefined) {
    folder = mkdtempSync(join(tmpdir(), 'throttle-'));
    process.once('exit', removeScratch);
  }
  return join(folder, String(++count));
}

function removeScratch(): void {
  if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
}
