import { closeSync } from 'node:fs';
import { open, rename, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Spool } from '../job/spool.js';
import { digest } from '../support/digest.js';
import { PartialFile } from '../support/partial-file.js';
import { DigestTable } from './digest-table.js';

const NO_JOB = 2 ** 32 - 2;
const SHARED = 'another process is writing it too';

function keyOf(path: string): string {
  const full = resolve(path);
  // The usual file systems of these two ignore case.
  return digest(process.platform === 'darwin' || process.platform === 'win32' ? full.normalize().toLowerCase() : full);
}

/** Each job's output in a file of its own. */
export class OutputFiles {
  private readonly owners = new DigestTable();

  /** `reserved` are the run's own files. `durable` has a file on the disk before a journal says that it is. */
  constructor(
    reserved: readonly string[],
    private readonly durable: boolean,
  ) {
    for (const path of reserved) this.owners.set(keyOf(path), NO_JOB);
  }

  /** Takes a path for a job, or says why it can't have it. */
  claim(path: string, seq: number): string | undefined {
    const key = keyOf(path);
    const owner = this.owners.get(key);
    if (owner === NO_JOB) return `its output would overwrite ${path}, which this run uses. Change --output.`;
    if (owner > 0) return `job ${owner} has the output file ${path} already. Put {#} or a unique field into --output.`;
    this.owners.set(key, seq);
    return undefined;
  }

  /** Throws what kept it from being written. A file that is there is replaced only by a whole new one. */
  async write(path: string, output: Spool | undefined): Promise<void> {
    const old = await stat(path).catch(() => undefined);
    if (old && !old.isFile()) throw new Error(old.isDirectory() ? 'it is a folder' : 'it is not a regular file');
    const spilled = output?.file;
    const partial = spilled ?? new PartialFile(path);
    try {
      if (!spilled) closeSync(partial.descriptor);
      const file = await open(partial.path, 'r+');
      try {
        if (spilled && (await file.stat()).size !== output.size) throw new Error(SHARED);
        if (output?.bytes) await file.writeFile(output.bytes);
        // A file that only its owner could read stays so.
        if (old) await file.chmod(old.mode & 0o777).catch(() => undefined);
        if (this.durable || old) await file.sync();
      } finally {
        await file.close();
      }
      if (!partial.isOurs) throw new Error(SHARED);
      await rename(partial.path, path);
    } finally {
      partial.remove();
    }
  }
}
