// Turns an attempt into a stored *record* and back. A record is a line of JSON (`Head`) followed by the output, sealed.
// A large output is in parts instead.
import { readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Attempt, discardOutput } from '../job/attempt.js';
import type { ResponseHead } from '../job/job.js';
import { NO_SIGNALS } from '../job/signals.js';
import { Spool } from '../job/spool.js';
import { hasSecrets } from '../support/secrets.js';
import type { PartReader, PartWriter } from './parts.js';
import { seal, unseal } from './seal.js';

const MAX_INLINE_BYTES = 1 << 20;

export interface Head {
  reply?: ResponseHead;
  exit?: Attempt['exit'];
  row?: Attempt['row'];
  /** The sizes of the body or stdout, and of stderr. */
  sizes: [number, number];
  isInParts?: boolean;
  /** Where redirects led, with credentials hidden, and the `redirectKeyOf` that request. */
  redirect?: { url: string; key: string };
  /** In a listing: the key of the page's request, and whether the page failed, as one past the end may. */
  page?: { key: string; isFailure?: boolean };
}

export interface Answer {
  head: Head;
  inline: Buffer;
}

function headOf({ status, statusText, headers }: ResponseHead): ResponseHead {
  const { 'set-cookie': _cookie, 'set-cookie2': _oldCookie, ...kept } = headers;
  return { status, statusText, headers: kept };
}

/** Returns an attempt's record, and a function that writes its output if that is too large to be in the record. */
export function encodeAnswer(
  { reply, exit, row, stdout, stderr }: Attempt,
  notes: Pick<Head, 'redirect' | 'page'>,
  secrets: readonly string[],
): { record: Buffer; writeParts(parts: PartWriter): Promise<void> } {
  const sizes: Head['sizes'] = [stdout?.size ?? 0, stderr?.size ?? 0];
  const isInParts = sizes[0] + sizes[1] > MAX_INLINE_BYTES || undefined;
  const head: Head = { reply: reply && headOf(reply), exit, row, sizes, isInParts, ...notes };
  const outputs = [stdout, stderr].filter((output) => output !== undefined);
  const inline = isInParts ? [] : outputs.map((output) => output.bytes ?? readFileSync(output.path as string));
  return {
    record: seal(Buffer.concat([Buffer.from(`${JSON.stringify(head)}\n`), ...inline]), secrets),
    async writeParts(parts: PartWriter): Promise<void> {
      if (!isInParts) return;
      for (const output of outputs)
        if (await hasSecrets(output.read(), secrets)) throw new Error('it is over 1 MiB and quotes a credential');
      for (const output of outputs)
        for await (const chunk of output.read()) if (chunk.length) await parts.append(chunk);
    },
  };
}

/** Returns undefined if the record quotes a credential that this run does not have. */
export function decodeAnswer(record: Buffer, secrets: () => readonly string[]): Answer | undefined {
  const bytes = unseal(record, secrets);
  if (!bytes) return undefined;
  const lineEnd = bytes.indexOf('\n');
  return { head: JSON.parse(bytes.toString('utf8', 0, lineEnd)), inline: bytes.subarray(lineEnd + 1) };
}

async function copyParts(parts: PartReader, output: Spool, size: number): Promise<void> {
  while (output.size < size) {
    const chunk = await parts.next();
    if (!chunk) return;
    output.write(chunk);
    // Reading and writing are synchronous, so a long copy would hold up signals and the other jobs.
    await nextTurn();
  }
}

/**
 * Makes an attempt of a stored answer, with outputs of its own. `target` is the file that a large output will end up
 * in. Resolves with undefined if a part is missing.
 */
export async function attemptOf(
  { head, inline }: Answer,
  parts: PartReader,
  target: string | undefined,
): Promise<Attempt | undefined> {
  const { reply, exit, row, sizes, isInParts } = head;
  const [stdout, stderr] = [new Spool(target), exit && new Spool()];
  const attempt: Attempt = { reply: reply && { ...reply, signals: NO_SIGNALS }, exit, row, stdout, stderr };
  let isWhole = false;
  try {
    if (isInParts) {
      await copyParts(parts, stdout, sizes[0]);
      if (stderr) await copyParts(parts, stderr, sizes[1]);
    } else {
      stdout.write(inline.subarray(0, sizes[0]));
      stderr?.write(inline.subarray(sizes[0]));
    }
    stdout.end();
    stderr?.end();
    isWhole = stdout.size === sizes[0] && (stderr?.size ?? 0) === sizes[1];
    return isWhole ? attempt : undefined;
  } finally {
    if (!isWhole) discardOutput(attempt);
  }
}
