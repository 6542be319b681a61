// Checks the files of an upload, and tells whether one has changed.
import { accessSync, type BigIntStats, constants, statSync } from 'node:fs';
import { adviceOnPath, BadJobError, causeOf, codeOf } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { Task } from './job.js';
import { Upload } from './upload.js';

const CURL_GLOB = /\{[^{}]*,[^{}]*\}|\[\w+-\w+(:\d+)?\]/;
const GLOB_ADVICE = "curl's globs are not expanded. List the files as input, and write -T '{}'.";

export interface UploadFile {
  path: string;
  stats: BigIntStats;
}

export function uploadOf(task: Task): Upload | undefined {
  return task.kind === 'http' && task.body instanceof Upload ? task.body : undefined;
}

export function uploadError(path: string, reason: string): BadJobError {
  return new BadJobError(`can't upload ${quote(path)}: ${reason}`);
}

/** Throws a `BadJobError` unless the path is a regular file that can be read. */
export function checkFile(path: string): UploadFile {
  let stats: BigIntStats;
  try {
    stats = statSync(path, { bigint: true });
    accessSync(path, constants.R_OK);
  } catch (error) {
    const isGlob = codeOf(error) === 'ENOENT' && CURL_GLOB.test(path);
    throw uploadError(path, `${causeOf(error)}. ${isGlob ? GLOB_ADVICE : adviceOnPath(error)}`);
  }
  if (stats.isFile()) return { path, stats };
  throw uploadError(
    path,
    stats.isDirectory()
      ? 'it is a folder. List its files, as with find -type f.'
      : "it is a pipe or a device, which can't be read again for a retry. Save it to a file first.",
  );
}

/** The file that is at the path now, if any. */
export function currentStats(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}

/** Whether `now` is the same file, unedited. A file that has only been moved or deleted still has the same bytes. */
export function isUnchanged({ stats }: UploadFile, now: BigIntStats | undefined): boolean {
  return !now || (now.size === stats.size && now.mtimeNs === stats.mtimeNs && now.ino === stats.ino);
}
