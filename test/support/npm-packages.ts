// Packages that only a benchmark needs. They are kept outside the project, so that `npm ci` stays small.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const LONGEST_INSTALL_MS = 300_000;

/** Installs exact versions, by package name, unless they are in the cache. Returns their `node_modules` folder. */
export async function installFromNpm(versions: Readonly<Record<string, string>>): Promise<string> {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'throttle-bench');
  const manifest = JSON.stringify({ private: true, dependencies: versions });
  const folder = join(cache, createHash('sha256').update(manifest).digest('hex').slice(0, 16));
  const modules = join(folder, 'node_modules');
  if (existsSync(modules)) return modules;

  // It gets its name once it is whole, so an interrupted install is never taken for a finished one.
  mkdirSync(cache, { recursive: true });
  const partial = mkdtempSync(`${folder}-partial-`);
  try {
    writeFileSync(join(partial, 'package.json'), manifest);
    await promisify(execFile)('npm', ['install', '--prefix', partial, '--ignore-scripts', '--no-audit', '--no-fund'], {
      cwd: partial,
      timeout: LONGEST_INSTALL_MS,
    });
    renameSync(partial, folder);
  } catch (error) {
    // Another install of the same packages may have finished first.
    if (!existsSync(modules))
      throw new Error(`Could not install ${Object.keys(versions).join(', ')} in ${cache}: ${(error as Error).message}`);
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
  return modules;
}
