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

/** A partial download that an earlier run left behind, with the note that is needed to resume it. */
export interface Leftover {
  path: string;
  notePath: string;
}

/** A file that this process is still writing. It may have a note: a second file that records how to resume it. */
export class PartialFile {
  readonly path: string;
  /** The caller must close this descriptor. */
  readonly descriptor: number;
  private readonly inode: number;
  private isGone = false;
  private hasNote = false;

  /**
   * Creates the file next to `target`, so that a rename can put it in place. Its name is the same on every run, so the
   * next run takes over what a killed run left. With no `target`, it is a temporary file. With `keptBytes`, that many
   * bytes of the leftover file are kept.
   */
  constructor(target?: string, mode?: number, keptBytes?: number) {
    this.path = target === undefined ? scratchPath() : freePathBeside(target);
    if (keptBytes === undefined) {
      if (target !== undefined) clear(this.path);
      // Open for appending, so that anything a second process writes to the file shows in its size.
      this.descriptor = openSync(this.path, 'ax', mode);
    } else {
      this.descriptor = openSync(this.path, constants.O_WRONLY | constants.O_NOFOLLOW);
      ftruncateSync(this.descriptor, keptBytes);
    }
    this.inode = fstatSync(this.descriptor).ino;
    inUse.add(this.path);
  }

  /** False if the file has been released or moved, or another process with the same target has replaced it. */
  get isOurs(): boolean {
    return !this.isGone && statSync(this.path, { throwIfNoEntry: false })?.ino === this.inode;
  }

  /** Writes a new note next to the file. The note is deleted with the file. */
  beginNote(text: string): void {
    this.hasNote = true;
    rmSync(notePathOf(this.path), { force: true });
    writeFileSync(notePathOf(this.path), text, { flag: 'wx' });
  }

  addToNote(text: string): void {
    if (this.isOurs) appendFileSync(notePathOf(this.path), text);
  }

  /** Deletes the file and its note. A file that has been renamed to its target is not touched. */
  remove(): void {
    try {
      if (this.isOurs) rmSync(this.path);
      if (this.hasNote && !this.isGone && !existsSync(this.path)) rmSync(notePathOf(this.path), { force: true });
    } catch {
      // The folder has been deleted, or is not writable.
    }
    this.leave();
  }

  /** Releases the file without deleting it, so that a later run can resume it. */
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

/**
 * The partial download that an earlier run left for `target`, if any. Only the user's own files are trusted, since
 * others may be able to write to the folder.
 */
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
  for (let suffix = 2; inUse.has(path); suffix++) path = `${stem}-${suffix}.part`;
  return path;
}
