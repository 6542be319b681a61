import { relative } from 'node:path';
import type { Job } from '../job/job.js';
import { uploadOf } from '../job/upload-file.js';
import { DigestTable } from '../output/digest-table.js';
import { entryOf } from '../output/job-identity.js';
import type { Journal } from '../output/journal.js';
import { quote } from '../support/text.js';

const FIX = "To keep the folders, write --url '…/{+line}', or {+NAME} for a column.";

/**
 * If `-T` added the file's name to the job's URL, a digest of that URL, and one of the URL with the file's path. They
 * are part of the journal's stored format.
 */
export function urlEntriesOf({ task }: Job): [url: string, urlAndPath: string] | [] {
  const upload = uploadOf(task);
  if (task.kind !== 'http' || !upload?.namesUrl) return [];
  return [entryOf(`upload ${task.url}`), entryOf(`upload ${task.url} ${relative('', upload.paths[0] ?? '')}`)];
}

/** Keeps two files that have the same name, in different folders, from being uploaded to one URL. */
export class UploadUrls {
  private readonly owners = new DigestTable();

  constructor(private readonly journal: Journal | undefined) {}

  /** Reserves the job's URL for its file. Returns an error message if another file has it. */
  claim(job: Job): string | undefined {
    const [url, urlAndPath] = urlEntriesOf(job);
    if (!url || !urlAndPath || this.owners.get(urlAndPath) > 0) return undefined;
    const owner = this.owners.get(url);
    const clash = (other: string): string =>
      `${quote(uploadOf(job.task)?.paths[0] ?? '')} would overwrite the file of the same name from ${other}. ${FIX}`;
    if (owner > 0) return clash(`job ${owner}`);
    const earlier = this.journal?.earlier;
    if (earlier?.isDone(url) && !earlier.isDone(urlAndPath)) return clash('an earlier run');
    for (const entry of [url, urlAndPath]) this.owners.set(entry, job.seq);
    return undefined;
  }
}
