// `--paginate` against real servers, and over many pages.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startPython } from '../test/support/limiters.js';
import { startLogged } from '../test/support/logged-server.js';
import { installFromNpm } from '../test/support/npm-packages.js';
import { listen } from '../test/support/strict-server.js';
import { launch, newPath, peakMegabytes, report, throttle, whole } from './harness.js';

const ITEMS = 255;
const IDS = Array.from({ length: ITEMS }, (_, index) => index + 1);

async function walk(name: string, url: string, items: string): Promise<void> {
  const { code, stdout } = await launch(throttle('fetch --paginate --select', items, url), true).ended;
  const ids = stdout.match(/\d+/g) ?? [];
  const isRight = `${ids}` === `${IDS}`;
  report(
    name,
    `${ids.length} items, ${isRight ? 'each once and in order' : 'not as listed'}`,
    `${ITEMS}`,
    code === 0 && isRight,
  );
}

async function jsonServer(version: string, query: string, items: string, how: string): Promise<void> {
  const modules = await installFromNpm({ 'json-server': version });
  const server = await startLogged((port, folder) => {
    writeFileSync(join(folder, 'db.json'), JSON.stringify({ items: IDS.map((id) => ({ id })) }));
    return [
      process.execPath,
      [join(modules, '.bin/json-server'), '--host', '127.0.0.1', '--port', String(port), 'db.json'],
    ];
  });
  await walk(`json-server ${version}, ${how}`, `${server.url}/items?${query}`, items);
  await server.stop();
}

async function memory(): Promise<void> {
  const server = await listen((request, response) => {
    const [last = 0, page = 0] = (request.url ?? '').slice(1).split('/').map(Number);
    const results = Array.from({ length: 100 }, (_, index) => ({ id: 100 * page + index, text: 'x'.repeat(100) }));
    response.end(JSON.stringify({ next: page < last ? `/${last}/${page + 1}` : null, results }));
  });
  const peakAt = (pages: number): Promise<number> =>
    peakMegabytes(throttle('fetch --paginate --select results --resume', newPath(), `${server.url}/${pages}/1`));
  const [few, many] = [await peakAt(1000), await peakAt(10_000)];
  await server.close();
  report(
    '10,000 pages of 100 items: peak memory, beside 1,000',
    `${whole(many)} MB, ${(many / few).toFixed(2)} ×`,
    '≤ 1.3',
    many <= 1.3 * few,
  );
}

export async function pages(): Promise<void> {
  await jsonServer('0.17.4', '_page=1&_limit=10', '.', 'by `Link`');
  const django = await startPython('django_pages.py', ITEMS);
  for (const kind of ['page', 'offset', 'cursor'])
    await walk(`Django REST framework, by ${kind}`, `${django.url}/${kind}`, 'results');
  await django.stop();
  await memory();
}
