import { posix } from 'node:path';
import type { Job } from '../job/job.js';
import { BadJobError } from '../support/errors.js';

/** Past this many, `OutputFiles` still refuses a second job its file, with advice that is less exact. */
const MOST_NAMES = 20_000;

interface Owner {
  seq: number;
  host: string;
  folder: string;
}

function fixFor(first: Owner, second: Owner): string {
  const hasOtherFolder = first.folder !== second.folder;
  if (first.host !== second.host)
    return `Their hosts differ, so use {host}, like -o '{host}/${hasOtherFolder ? '{+dirname}/' : ''}{basename}'.`;
  if (hasOtherFolder) return "Their folders differ, so use {+dirname}, like -o '{+dirname}/{basename}'.";
  return "Number the files with {#}, like -o '{#}-{basename}'.";
}

/** Finds two URLs that give one file name, and says what would tell them apart. */
export class NameClashes {
  private readonly owners = new Map<string, Owner>();

  /** Throws a `BadJobError` if an earlier request has the job's file. */
  check({ task, seq, outputPath }: Job): void {
    if (task.kind !== 'http' || outputPath === undefined) return;
    const owner = { seq, host: task.host, folder: posix.dirname(new URL(task.url).pathname) };
    const first = this.owners.get(outputPath);
    if (first)
      throw new BadJobError(`job ${first.seq} has the output file ${outputPath} already. ${fixFor(first, owner)}`);
    if (this.owners.size < MOST_NAMES) this.owners.set(outputPath, owner);
  }
}
