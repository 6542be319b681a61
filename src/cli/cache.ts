import { resolve } from 'node:path';
import type { Cache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import { UsageError } from '../support/errors.js';
import { connectionKeyOf } from './connection.js';
import type { Invocation } from './invocation.js';

/** The files of `--cache`, which nothing else may write to. */
export function cacheFilesOf({ settings: { cache } }: Invocation): string[] {
  return cache === undefined ? [] : ['', '-wal', '-shm'].map((end) => cache + end);
}

function derivationOf({ batch, select, until, poll, follow }: Settings): unknown[] | undefined {
  if (batch && select !== undefined) return ['row', select, batch.key?.path];
  return until || follow !== undefined ? ['polled', until?.text, poll, follow] : undefined;
}

/** Opens `--cache`. Without that flag, SQLite is not loaded. */
export async function cacheFor({ settings, console }: Invocation): Promise<Cache | undefined> {
  const { cache: path, cacheFor: maxAgeMs, rules, authCommand, accept, retryOn, throttledWhen } = settings;
  if (path === undefined) {
    if (maxAgeMs === undefined) return undefined;
    throw new UsageError('--cache-for needs a cache. Add --cache FILE.');
  }
  for (const flag of ['resume', 'failed', 'report', 'store', 'output'] as const) {
    const other = settings[flag];
    if (other !== undefined && resolve(other) === resolve(path))
      throw new UsageError(`--cache and --${flag} name the same file. Give each its own.`);
  }
  const { Cache } = await import('../cache/cache.js');
  return Cache.open(path, {
    maxAgeMs,
    rules,
    authCommand,
    derivation: derivationOf(settings),
    connection: connectionKeyOf(settings),
    accept: accept?.flat(),
    retryOn,
    throttledWhen,
    readOnly: settings.dryRun,
    onNotice: (message: string): void => console.say(message, 'yellow'),
  });
}
