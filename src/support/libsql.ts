import { createRequire } from 'node:module';
import type Libsql from 'libsql';

/**
 * Loads the SQLite driver. To tell glibc from musl, it first asks Node for a whole diagnostic report, which takes a tenth
 * of a `throttle wait`. It then checks again in a cheaper way, so that first request is answered with nothing.
 */
export function loadLibsql(): typeof Libsql {
  // `require` is faster than `import`, which scans a CommonJS package for named exports.
  const load = (): typeof Libsql => createRequire(import.meta.url)('libsql');
  const { report, platform, arch } = process;
  if (!report || platform !== 'linux' || (arch !== 'x64' && arch !== 'arm64')) return load();
  const { getReport } = report;
  const restore = (): void => void Object.assign(report, { getReport });
  try {
    Object.assign(report, { getReport: restore });
    return load();
  } catch {
    restore();
    return load();
  } finally {
    restore();
  }
}
