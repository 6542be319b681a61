import { closeSync, openSync, readSync, statSync } from 'node:fs';

/** An .xlsx file is a zip archive. An .xls file, and an encrypted .xlsx, are Microsoft compound files. */
type Container = 'zip' | 'compound';

const CONTAINERS: Readonly<Record<string, Container>> = { '504b0304': 'zip', '504b0506': 'zip', d0cf11e0: 'compound' };

/** The kind of container that an open file's first bytes show, if any. */
export function containerIn(descriptor: number): Container | undefined {
  const start = Buffer.alloc(4);
  readSync(descriptor, start, { position: 0 });
  return CONTAINERS[start.toString('hex')];
}

/** Like `containerIn`. Undefined unless the path is that of a regular file. */
export function containerOf(path: string): Container | undefined {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return undefined;
  const descriptor = openSync(path, 'r');
  try {
    return containerIn(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
