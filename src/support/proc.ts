import { readFileSync } from 'node:fs';

/**
 * Reads `/proc/PID/NAME`. The result is empty if the process has gone or is another user's, or if this is not Linux.
 */
export function readProcFile(pid: number | string, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    return '';
  }
}
