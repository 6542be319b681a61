import { UsageError } from '../../support/errors.js';

export function damaged(cause: string): UsageError {
  return new UsageError(`the workbook is damaged (${cause}). Get a new copy, or open it and save it again.`);
}

export function tooLarge(what: string, limitBytes: number): UsageError {
  return new UsageError(
    `${what} unpacks to more than the limit of ${limitBytes / 2 ** 20} MiB. Save the sheet as CSV.`,
  );
}

export function encrypted(): UsageError {
  return new UsageError('the workbook is encrypted. Save a copy with no password.');
}
