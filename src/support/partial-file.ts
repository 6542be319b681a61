import { fstatSync, mkdirSync, openSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { digest } from './digest.js';
import { causeOf, FatalError } from './errors.js';
import { scratchPath } from './scratch.js';

const inUse = new Set<string>();

export function outputError(path: string, error: unknown): FatalError {
  return new FatalError(`can't write ${path}: ${causeOf(error)}. Check the folder's permissions and the free space.`);
}

/** A file that is being written, and is nobody else's. */
export class PartialFile {
  readonly path: string;
  /** Its owner closes it. */
  readonly descriptor: number;
  private readonly inode: number;
  private isGone = false;

  /**
   * It lies beside its `target`, so that a rename puts it in place. Its name is the same on every run, so what a killed
   * run left is taken over by the next. With no target it is a temporary file.
   */
  constructor(target?: string, mode?: number) {
    this.path = target === undefined ? scratchPath() : freePathBeside(target);
    this.descriptor = openSync(this.path, 'wx', mode);
    this.inode = fstatSync(this.descriptor).ino;
    inUse.add(this.path);
  }

  /** False if another process has taken the name over, for the same target. */
  get isOurs(): boolean {
    return !this.isGone && statSync(this.path, { throwIfNoEntry: false })?.ino === this.inode;
  }

  /** Does nothing to one that has been put in place. */
  remove(): void {
    try {
      if (this.isOurs) rmSync(this.path);
    } catch {
      // Its folder has gone, or is closed to us.
    }
    if (!this.isGone) inUse.delete(this.path);
    this.isGone = true;
  }
}

function freePathBeside(target: string): string {
  mkdirSync(dirname(target), { recursive: true });
  const stem = join(dirname(target), `.throttle-${digest(basename(target)).slice(0, 20)}`);
  let path = `${stem}.part`;
  for (let twin = 2; inUse.has(path); twin++) path = `${stem}-${twin}.part`;
  rmSync(path, { force: true });
  return path;
}
