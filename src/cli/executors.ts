import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { CommandOptions } from '../executors/command/executor.js';
import { Executors } from '../executors/executors.js';
import { systemClock } from '../support/clock.js';
import { UsageError } from '../support/errors.js';
import { connectionOf } from './connection.js';
import type { Invocation } from './invocation.js';

function isRunnable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** Sets up what runs commands and requests, and checks first that `--shell` can be run. */
export function executorsFor(
  { settings, version }: Invocation,
  own: Pick<CommandOptions, 'attached' | 'terminal' | 'discardsOutput' | 'live'> = {},
): Executors {
  const { shell, timeout, insecure } = settings;
  const shellPaths =
    shell === undefined || shell.includes('/')
      ? [shell]
      : (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, shell));
  if (!shellPaths.some((path) => path === undefined || isRunnable(path)))
    throw new UsageError(`--shell: can't run ${shell}. Give a shell's path, like /bin/bash.`);
  const executors = new Executors({
    clock: systemClock,
    environment: process.env,
    shell,
    timeoutMs: timeout,
    ...own,
    insecure,
    ...connectionOf(settings),
    keepsParts: settings.resume !== undefined,
    userAgent: `throttle/${version}`,
  });
  process.once('exit', () => executors.abandon());
  return executors;
}
