import { createReadStream, existsSync, statSync } from 'node:fs';
import { mkdir, open, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { Spool } from '../job/spool.js';
import { digest } from '../support/digest.js';
import type { OutputChunk } from './channel.js';

/**
 * Collects a paginated job's pages in a hidden file beside its output file, until the last page has come. The name is
 * derived from the output's, so that a resumed run finds it.
 */
export class PagesFile {
  /** The length of the complete pages in the file. */
  bytes = 0;
  private readonly path: string;

  constructor(
    private readonly target: string,
    private readonly durable: boolean,
  ) {
    this.path = join(dirname(target), `.throttle-${digest(basename(target)).slice(0, 20)}.pages`);
  }

  /** Continues after the `bytes` that an earlier run wrote. Returns false if they are no longer there. */
  resume(bytes: number): boolean {
    const size = existsSync(this.path) ? statSync(this.path).size : -1;
    this.bytes = size >= bytes ? bytes : 0;
    return size >= bytes;
  }

  async append(parts: readonly OutputChunk[]): Promise<void> {
    await mkdir(dirname(this.path), { recursive: true });
    const file = await open(this.path, 'a');
    try {
      await file.truncate(this.bytes);
      for (const part of parts) await writeFile(file, part);
      if (this.durable) await file.datasync();
      this.bytes = (await file.stat()).size;
    } finally {
      await file.close();
    }
  }

  /** Copies all the pages into a spool, ready to become the output file. */
  async whole(): Promise<Spool> {
    const spool = new Spool(this.target);
    try {
      for await (const chunk of createReadStream(this.path, { highWaterMark: 1 << 20 })) spool.write(chunk);
      spool.end();
      return spool;
    } catch (error) {
      spool.discard();
      throw error;
    }
  }

  remove(): Promise<void> {
    return rm(this.path, { force: true }).catch(() => undefined);
  }
}
