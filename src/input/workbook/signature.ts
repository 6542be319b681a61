import { closeSync, openSync, readSync, statSync } from 'node:fs';

/** An .xlsx file is a zip archive. An .xls file, and an encrypted .xlsx, are Microsoft compound files. */
type Container = 'zip' | 'compound';

const CONTAINERS: Readonly<Record<string, Container>> = { '504b0304': 'zip', '504b0506': 'zip', d0cf11e0: 'compound' };

/** The kind of container that a file's first bytes show. Undefined unless it is a regular file of such a kind. */
export function containerOf(path: string): Container | undefined {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return undefined;
  const [start, descriptor] = [Buffer.alloc(4), openSync(path, 'r')];
  try {
    readSync(descriptor, start);
    return CONTAINERS[start.toString('hex')];
  } finally {
    closeSync(descriptor);
  }
}
