// Does a large download that keeps breaking arrive whole, and at what cost?
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, createReadStream, readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { startNginx } from '../test/support/services.js';
import { newPath, report, succeed, throttle } from './harness.js';

const SIZE = 2 ** 30;
const BLOCK = 16 << 20;
const CUTS = 5;

async function digestOf(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest('hex');
}

/** Passes connections on to `port`, and resets one at each sixth of the size. */
async function startCutter(port: number): Promise<{ url: string; cuts(): number; close(): void }> {
  let [passed, cuts] = [0, 0];
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    client.on('error', () => undefined).on('close', () => upstream.destroy());
    upstream.on('error', () => client.destroy());
    client.pipe(upstream).pipe(client);
    upstream.on('data', ({ length }: Buffer) => {
      passed += length;
      if (cuts === CUTS || passed < ((cuts + 1) * SIZE) / (CUTS + 1)) return;
      cuts += 1;
      client.resetAndDestroy();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, cuts: () => cuts, close: () => server.close() };
}

/** By the kernel's count, so that what was lost in buffers at a cut counts too. */
function bytesWrittenBy(pid: number): number {
  return Number(/^wchar: (\d+)/m.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))?.[1]);
}

export async function downloads(): Promise<void> {
  const nginx = await startNginx('1000r/s');
  const cutter = await startCutter(nginx.port);
  // This is the file that nginx serves at /limited.
  const [served, saved] = [join(nginx.folder, 'ok'), newPath()];
  try {
    rmSync(served);
    for (let size = 0; size < SIZE; size += BLOCK) appendFileSync(served, randomBytes(BLOCK));
    const { ms } = await succeed(throttle('fetch -o', saved, `${cutter.url}/limited`));
    const sent = bytesWrittenBy(Number(readFileSync(join(nginx.folder, 'pid'), 'utf8'))) / SIZE;
    const isSame = (await digestOf(served)) === (await digestOf(saved));
    report(
      `1 GiB from nginx, cut ${cutter.cuts()} times`,
      `${isSame ? 'the same' : 'other'} bytes, ${sent.toFixed(3)} × its size sent, in ${(ms / 1000).toFixed(1)} s`,
      'the same bytes, < 1.1 ×',
      isSame && sent < 1.1 && cutter.cuts() === CUTS,
    );
  } finally {
    cutter.close();
    await nginx.stop();
    rmSync(saved, { force: true });
  }
}
