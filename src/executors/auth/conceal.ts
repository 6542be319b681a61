import { brotliDecompressSync, unzipSync } from 'node:zlib';
import { type Attempt, type Reply, writeFailureOf } from '../../job/attempt.js';
import type { HttpTask } from '../../job/job.js';
import { Spool } from '../../job/spool.js';
import { hideValues } from '../../support/secrets.js';

const MOST_UNPACKED_BYTES = 8 << 20;
/** Percent-encoding makes three characters of one. */
const LONGEST_SPELLING = 3;

/** The proxy relays a body as it was packed. */
function unpacked({ bytes }: Spool, { headers }: Reply): Buffer | undefined {
  const encoding = headers['content-encoding'];
  if (!bytes || encoding === undefined) return undefined;
  try {
    return (encoding === 'br' ? brotliDecompressSync : unzipSync)(bytes, { maxOutputLength: MOST_UNPACKED_BYTES });
  } catch {
    return undefined;
  }
}

/** A copy without the secrets, or nothing if there were none. Latin-1 keeps every other byte as it is. */
async function cleanCopy(
  chunks: AsyncIterable<Buffer> | Buffer[],
  secrets: readonly string[],
): Promise<Spool | undefined> {
  const overlap = LONGEST_SPELLING * Math.max(...secrets.map(({ length }) => length));
  const copy = new Spool();
  let [rest, isChanged] = ['', false];
  try {
    for await (const chunk of chunks) {
      const text = rest + chunk.toString('latin1');
      const clean = hideValues(text, secrets);
      isChanged ||= clean !== text;
      copy.write(Buffer.from(clean.slice(0, -overlap), 'latin1'));
      rest = clean.slice(-overlap);
    }
    copy.write(Buffer.from(rest, 'latin1'));
    copy.end();
  } catch (error) {
    copy.discard();
    throw error;
  }
  if (!isChanged) copy.discard();
  return isChanged ? copy : undefined;
}

async function concealBody(attempt: Attempt, reply: Reply, task: HttpTask, secrets: readonly string[]): Promise<void> {
  const { stdout } = attempt;
  if (!stdout) return;
  const plain = task.relay && unpacked(stdout, reply);
  const copy = await cleanCopy(plain ? [plain] : stdout.read(), secrets);
  if (!copy) return;
  stdout.discard();
  attempt.stdout = copy;
  if (task.relay) reply.headers['content-length'] &&= String(copy.size);
  if (plain) delete reply.headers['content-encoding'];
}

/** Takes the secrets out of a failed attempt: its error, and the head and body that a record or a client would get. */
export async function conceal(attempt: Attempt, task: HttpTask, secrets: readonly string[]): Promise<Attempt> {
  const { reply } = attempt;
  const hide = (text: string): string => hideValues(text, secrets);
  if (reply) {
    reply.statusText = hide(reply.statusText);
    for (const [name, value = ''] of Object.entries(reply.headers))
      reply.headers[name] = Array.isArray(value) ? value.map(hide) : hide(value);
    const body = attempt.stdout;
    try {
      await concealBody(attempt, reply, task, secrets);
    } catch (error) {
      body?.discard();
      return { ...attempt, ...writeFailureOf(error), stdout: undefined };
    }
    if (attempt.stdout !== body && !attempt.fault) {
      // The error quotes the body's start, and may have cut a secret in two.
      const { judgeReply } = await import('../http/judge.js');
      attempt.error = judgeReply(task, task.headers, reply, attempt.stdout)?.error ?? attempt.error;
    }
  }
  attempt.error &&= hide(attempt.error);
  return attempt;
}
