import {
  appendFileSync,
  constants,
  existsSync,
  fstatSync,
  ftruncateSync,
  lstatSync,
  mkdirSync,
  openSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { digest } from './digest.js';
import { causeOf, FatalError } from './errors.js';
import { scratchPath } from './scratch.js';

const inUse = new Set<string>();

export function outputError(path: string, error: unknown): FatalError {
  return new FatalError(`can't write ${path}: ${causeOf(error)}. Check the folder's permissions and the free space.`);
}

/** A part that an earlier run left with a note, so that it can be gone on with. */
export interface Leftover {
  path: string;
  notePath: string;
}

/** A file that is being written, and is nobody else's. */
export class PartialFile {
  readonly path: string;
  /** Its owner closes it. */
  readonly descriptor: number;
  private readonly inode: number;
  private isGone = false;
  private hasNote = false;

  /**
   * It lies beside its `target`, so that a rename puts it in place. Its name is the same on every run, so what a killed
   * run left is taken over by the next. With no target it is a temporary file. With `keptBytes`, that much of the
   * leftover stays.
   */
  constructor(target?: string, mode?: number, keptBytes?: number) {
    this.path = target === undefined ? scratchPath() : freePathBeside(target);
    if (keptBytes === undefined) {
      if (target !== undefined) clear(this.path);
      // In appending, what a second process writes to it shows in its size.
      this.descriptor = openSync(this.path, 'ax', mode);
    } else {
      this.descriptor = openSync(this.path, constants.O_WRONLY | constants.O_NOFOLLOW);
      ftruncateSync(this.descriptor, keptBytes);
    }
    this.inode = fstatSync(this.descriptor).ino;
    inUse.add(this.path);
  }

  /** False if another process has taken the name over, for the same target. */
  get isOurs(): boolean {
    return !this.isGone && statSync(this.path, { throwIfNoEntry: false })?.ino === this.inode;
  }

  /** A note lies beside it, and goes when it does. */
  beginNote(text: string): void {
    this.hasNote = true;
    rmSync(notePathOf(this.path), { force: true });
    writeFileSync(notePathOf(this.path), text, { flag: 'wx' });
  }

  addToNote(text: string): void {
    if (this.isOurs) appendFileSync(notePathOf(this.path), text);
  }

  /** Leaves one that has been put in place. */
  remove(): void {
    try {
      if (this.isOurs) rmSync(this.path);
      if (this.hasNote && !this.isGone && !existsSync(this.path)) rmSync(notePathOf(this.path), { force: true });
    } catch {
      // Its folder has gone, or is closed to us.
    }
    this.leave();
  }

  /** Lets it lie, for a later run. */
  leave(): void {
    if (!this.isGone) inUse.delete(this.path);
    this.isGone = true;
  }
}

function stemBeside(target: string): string {
  return join(dirname(target), `.throttle-${digest(basename(target)).slice(0, 20)}`);
}

function notePathOf(path: string): string {
  return `${path}-note`;
}

function clear(path: string): void {
  if (!lstatSync(path, { throwIfNoEntry: false })) return;
  rmSync(notePathOf(path), { force: true });
  rmSync(path, { force: true });
}

/** In a folder that others can write to, only the user's own files are believed. */
export function leftoverBeside(target: string): Leftover | undefined {
  const path = `${stemBeside(target)}.part`;
  const notePath = notePathOf(path);
  if (inUse.has(path) || !existsSync(notePath)) return undefined;
  const isOwn = [path, notePath].every((each) => {
    const found = lstatSync(each, { throwIfNoEntry: false });
    return !found || (found.isFile() && found.uid === (process.getuid?.() ?? found.uid));
  });
  return isOwn ? { path, notePath } : undefined;
}

function freePathBeside(target: string): string {
  mkdirSync(dirname(target), { recursive: true });
  const stem = stemBeside(target);
  let path = `${stem}.part`;
  for (let twin = 2; inUse.has(path); twin++) path = `${stem}-${twin}.part`;
  return path;
}
