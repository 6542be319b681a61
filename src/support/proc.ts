import { readFileSync } from 'node:fs';

/** A file about a process. It is empty where the process has gone, is another user's, or this is not Linux. */
export function readProcFile(pid: number | string, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    return '';
  }
}
