import { closeSync } from 'node:fs';
import { open, rename, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Spool } from '../job/spool.js';
import { digest } from '../support/digest.js';
import { PartialFile } from '../support/partial-file.js';
import { DigestTable } from './digest-table.js';

const RESERVED = 2 ** 32 - 2;
const CONCURRENT_WRITE = 'another process is writing it too';

function keyOf(path: string): string {
  const full = resolve(path);
  // The default file systems of macOS and Windows ignore case.
  return digest(process.platform === 'darwin' || process.platform === 'win32' ? full.normalize().toLowerCase() : full);
}

/** Writes each job's output to its own file for `--output`, and keeps two jobs from using the same path. */
export class OutputFiles {
  private readonly owners = new DigestTable();

  /**
   * `reserved` are files that the run itself uses. With `durable`, each file is synced to disk, so that it is safe
   * before the journal records it.
   */
  constructor(
    reserved: readonly string[],
    private readonly durable: boolean,
  ) {
    for (const path of reserved) this.owners.set(keyOf(path), RESERVED);
  }

  /** Reserves a path for a job. Returns an error message if the path is taken. */
  claim(path: string, seq: number): string | undefined {
    const key = keyOf(path);
    const owner = this.owners.get(key);
    if (owner === RESERVED) return `its output would overwrite ${path}, which this run uses. Change --output.`;
    if (owner > 0) return `job ${owner} has the output file ${path} already. Put {#} or a unique field into --output.`;
    this.owners.set(key, seq);
    return undefined;
  }

  /** Writes a temporary file and renames it, so that an existing file is only replaced by a complete one. May throw. */
  async write(path: string, output: Spool | undefined): Promise<void> {
    const old = await stat(path).catch(() => undefined);
    if (old && !old.isFile()) throw new Error(old.isDirectory() ? 'it is a folder' : 'it is not a regular file');
    const spilled = output?.file;
    const partial = spilled ?? new PartialFile(path);
    try {
      if (!spilled) closeSync(partial.descriptor);
      const file = await open(partial.path, 'r+');
      try {
        if (spilled && (await file.stat()).size !== output.size) throw new Error(CONCURRENT_WRITE);
        if (output?.bytes) await file.writeFile(output.bytes);
        // Keep the old file's permissions, so that a private file stays private.
        if (old) await file.chmod(old.mode & 0o777).catch(() => undefined);
        if (this.durable || old) await file.sync();
      } finally {
        await file.close();
      }
      if (!partial.isOurs) throw new Error(CONCURRENT_WRITE);
      await rename(partial.path, path);
    } finally {
      partial.remove();
    }
  }
}
