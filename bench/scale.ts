// Long lists, large downloads, and runs that are killed.
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { startNginx } from '../test/support/services.js';
import { seededRandom } from '../test/support/strict-policy.js';
import { listen } from '../test/support/strict-server.js';
import { urlsAt } from './accuracy.js';
import { launch, listFile, newPath, peakMegabytes, report, succeed, throttle, whole } from './harness.js';

const MOST_MEGABYTES = 200;

async function longLists(): Promise<void> {
  const nginx = await startNginx();
  let firstAt = 0;
  let stuck: ServerResponse | undefined;
  const own = await listen((request, response) => {
    firstAt = performance.now();
    if (request.url === '/stuck') stuck = response;
    else response.end();
  });
  const listOf = (count: number, first: string): string =>
    listFile(count, (index) => (index === 0 ? `${own.url}${first}` : `${nginx.url}/items/${index}`));

  const smallMb = await peakMegabytes(throttle('fetch -j 32', listOf(200_000, '/')));
  const large = listOf(2_000_000, '/');
  const startedAt = performance.now();
  const largeMb = await peakMegabytes(throttle('fetch -j 32', large));
  report(
    '2 million URLs: the first request leaves after',
    `${whole(firstAt - startedAt)} ms`,
    '≤ 1 s',
    firstAt - startedAt <= 1000,
  );
  report(
    '2 million URLs: peak memory, beside 200,000',
    `${whole(largeMb)} MB, ${(largeMb / smallMb).toFixed(2)} ×`,
    '≤ 200 MB, ≤ 1.3',
    largeMb <= MOST_MEGABYTES && largeMb / smallMb <= 1.3,
  );
  const pacedMb = await peakMegabytes(throttle('fetch --rate 10/s --duration 10s', large));
  report('2 million URLs at `--rate 10/s`: peak memory', `${whole(pacedMb)} MB`, '≤ 200 MB', pacedMb <= MOST_MEGABYTES);

  const ordered = peakMegabytes(throttle('fetch -k -j 32', listOf(200_000, '/stuck')));
  await sleep(15_000);
  stuck?.end();
  const orderedMb = await ordered;
  report(
    '`-k`, 200,000 URLs behind one that is stuck for 15 s',
    `${whole(orderedMb)} MB`,
    '≤ 200 MB',
    orderedMb <= MOST_MEGABYTES,
  );
  await Promise.all([nginx.stop(), own.close()]);
}

async function download(): Promise<void> {
  const chunk = Buffer.alloc(1 << 20, 'x');
  const server = await listen((_, response) => void Readable.from(Array<Buffer>(2048).fill(chunk)).pipe(response));
  const path = newPath();
  const megabytes = await peakMegabytes(throttle('fetch -o', path, server.url));
  report(
    'a 2 GiB download to `-o`: peak memory',
    `${whole(megabytes)} MB`,
    '≤ 200 MB',
    megabytes <= MOST_MEGABYTES && statSync(path).size === 2 ** 31,
  );
  rmSync(path);
  await server.close();
}

async function kills(): Promise<void> {
  const [JOBS, SLOTS, KILLS] = [3000, 4, 50];
  const random = seededRandom(7);
  const bodyOf = (id: string): string => `${id}\n`.repeat(Number(id) % 100 === 0 ? 400_000 : 2000);
  let [seen, repeats, onRequest] = [new Set<string>(), 0, (): void => undefined];
  const server = await listen((request, response) => {
    const id = request.url?.slice(1) ?? '';
    repeats += seen.has(id) ? 1 : 0;
    seen = seen.add(id);
    onRequest();
    setTimeout(() => response.end(bodyOf(id)), 10);
  });
  const out = newPath();
  mkdirSync(out);
  const command = throttle(`fetch -j ${SLOTS} --resume`, newPath(), '-o', `${out}/{#}`, urlsAt(server.url, JOBS));
  const outputs = (): string[] => readdirSync(out).filter((name) => !name.startsWith('.'));
  const checked = new Set<string>();
  let [mostRepeats, partial] = [0, 0];
  for (let round = 0; round <= KILLS; round++) {
    repeats = 0;
    if (round < KILLS) {
      const { child, ended } = launch(command);
      await new Promise<void>((resolve) => {
        onRequest = resolve;
      });
      await sleep(150 * random());
      child.kill('SIGKILL');
      await ended;
    } else {
      await succeed(command);
    }
    mostRepeats = Math.max(mostRepeats, repeats);
    for (const name of outputs())
      if (!checked.has(name) && checked.add(name))
        partial += readFileSync(join(out, name), 'utf8') === bodyOf(String(Number(name) - 1)) ? 0 : 1;
  }
  const isMet = readdirSync(out).length === JOBS && partial === 0 && mostRepeats <= SLOTS;
  report(
    `kill -9 at ${KILLS} random moments, \`-j ${SLOTS} --resume\``,
    `${whole(outputs().length)} of ${whole(JOBS)} files, ${partial} partial, at most ${mostRepeats} repeats a kill`,
    `all, 0, ≤ ${SLOTS}`,
    isMet,
  );
  await server.close();
}

export async function scale(): Promise<void> {
  await kills();
  await download();
  await longLists();
}
