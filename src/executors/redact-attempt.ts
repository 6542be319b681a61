import { type Attempt, discardOutput, type Reply, writeFailureOf } from '../job/attempt.js';
import { Spool } from '../job/spool.js';
import { hasSecrets, hideInChunks, hideInHeaders, hideValues, type Secrets } from '../support/secrets.js';

const MAX_DECOMPRESSED_BYTES = 8 << 20;

/** Decompresses a body so that it can be searched, as the proxy keeps bodies compressed. Undefined if it can't. */
async function decompress({ bytes }: Spool, { headers }: Reply): Promise<Buffer | undefined> {
  const encoding = headers['content-encoding'];
  if (!bytes || encoding === undefined) return undefined;
  const { brotliDecompressSync, unzipSync } = await import('node:zlib');
  try {
    return (encoding === 'br' ? brotliDecompressSync : unzipSync)(bytes, { maxOutputLength: MAX_DECOMPRESSED_BYTES });
  } catch {
    return undefined;
  }
}

/**
 * Returns a copy of `output` without the secrets, or `output` itself if it has none. `plain` is the decompressed
 * content, if the output is compressed.
 */
async function withoutSecrets(output: Spool, secrets: Secrets, plain?: Buffer): Promise<Spool> {
  const read = (): AsyncIterable<Buffer> | Buffer[] => (plain ? [plain] : output.read());
  if (!(await hasSecrets(read(), secrets))) return output;
  const copy = new Spool();
  try {
    for await (const chunk of hideInChunks(read(), secrets)) copy.write(chunk);
    copy.end();
  } catch (error) {
    copy.discard();
    throw error;
  }
  output.discard();
  return copy;
}

async function concealReply(attempt: Attempt, reply: Reply, secrets: Secrets): Promise<void> {
  const { stdout } = attempt;
  reply.statusText = hideValues(reply.statusText, secrets);
  reply.headers = hideInHeaders(reply.headers, secrets);
  if (!stdout) return;
  const plain = await decompress(stdout, reply);
  attempt.stdout = await withoutSecrets(stdout, secrets, plain);
  if (attempt.stdout === stdout) return;
  reply.headers['content-length'] &&= String(attempt.stdout.size);
  if (plain) delete reply.headers['content-encoding'];
}

/** Removes credentials from a failed attempt whose output is passed on verbatim: a command's, or a proxied response. */
export async function redactAttempt(attempt: Attempt, secrets: Secrets): Promise<Attempt> {
  try {
    if (attempt.reply) {
      await concealReply(attempt, attempt.reply, secrets);
    } else {
      attempt.stdout &&= await withoutSecrets(attempt.stdout, secrets);
      attempt.stderr &&= await withoutSecrets(attempt.stderr, secrets);
    }
  } catch (error) {
    discardOutput(attempt);
    return { ...attempt, ...writeFailureOf(error), stdout: undefined, stderr: undefined };
  }
  attempt.error &&= hideValues(attempt.error, secrets);
  return attempt;
}
