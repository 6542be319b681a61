import { posix } from 'node:path';
import type { Job } from '../job/job.js';
import { BadJobError } from '../support/errors.js';

/** Beyond this many names, `OutputFiles` still detects a clash, but gives less specific advice. */
const MAX_NAMES = 20_000;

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

/** Detects two URLs that give the same output file name, and suggests a placeholder that would tell them apart. */
export class NameClashes {
  private readonly owners = new Map<string, Owner>();

  /** Throws a `BadJobError` if an earlier request has the same output file. */
  check({ task, seq, outputPath }: Job): void {
    if (task.kind !== 'http' || outputPath === undefined) return;
    const owner = { seq, host: task.host, folder: posix.dirname(new URL(task.url).pathname) };
    const first = this.owners.get(outputPath);
    if (first)
      throw new BadJobError(`job ${first.seq} has the output file ${outputPath} already. ${fixFor(first, owner)}`);
    if (this.owners.size < MAX_NAMES) this.owners.set(outputPath, owner);
  }
}
