import { constants } from 'node:os';
import { OutputClosed, UsageError } from '../support/errors.js';

export const EXIT = { ok: 0, failed: 1, usage: 2, fatal: 3, limited: 75, timeout: 124 } as const;

export function exitCodeOfSignal(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

export function exitCodeOfError(error: unknown): number {
  if (error instanceof OutputClosed) return EXIT.ok;
  return error instanceof UsageError ? EXIT.usage : EXIT.fatal;
}
