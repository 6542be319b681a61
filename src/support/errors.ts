import { getSystemErrorMap } from 'node:util';

/** A wrong flag, config or input file, which the user can correct. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** The store or the output failed, so no more jobs may start. */
export class FatalError extends Error {
  override readonly name = 'FatalError';
}

/** One job can't be run as written. The other jobs continue. */
export class BadJobError extends Error {
  override readonly name = 'BadJobError';
}

/** The program that was reading stdout has closed it, as `head` does. */
export class OutputClosed extends Error {
  override readonly name = 'OutputClosed';
}

export function codedError(message: string, code: string): Error {
  return Object.assign(new Error(message), { code });
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** An error's cause in plain words, without the call and path that Node adds to a system error. */
export function causeOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof AggregateError && error.errors.length > 0) return causeOf(error.errors[0]);
  const { errno } = error as NodeJS.ErrnoException;
  return (errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1]) ?? error.message;
}

/** What to do about a file or socket that could not be opened. */
export function adviceOnPath(error: unknown): string {
  const isDenied = codeOf(error) === 'EACCES' || codeOf(error) === 'EPERM';
  return isDenied ? 'Check its permissions, and those of its folders.' : 'Check the path.';
}

/** Runs `parse`. If it rejects a value, the error is rethrown as a `UsageError` that begins with `place`. */
export function at<T>(place: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    if (error instanceof UsageError || error instanceof BadJobError) throw new UsageError(`${place}: ${error.message}`);
    throw error;
  }
}
