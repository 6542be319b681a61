// Makes docs/report.png from a real run, against a server on loopback that refuses for a while and later goes down.
// Given a folder, it also leaves the page there, with pictures of it: light and dark, wide and narrow.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { launchBrowser, openPage } from '../test/support/browser.js';
import { seededRandom } from '../test/support/strict-policy.js';
import { listen } from '../test/support/strict-server.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const JOBS = 500;
const MOST_BYTES = 150_000;

const random = seededRandom(1);
let firstAt: number | undefined;
const server = await listen((request, response) => {
  firstAt ??= performance.now();
  const seconds = (performance.now() - firstAt) / 1000;
  const answer = (): unknown => {
    if (seconds > 7.4 && seconds < 10) return response.writeHead(429, { 'retry-after': '3' }).end('slow down');
    if (seconds > 19 && seconds < 25) return response.writeHead(502).end('bad gateway');
    return /\/\d?37$/.test(request.url ?? '') ? response.writeHead(404).end('no such item') : response.end('{}');
  };
  setTimeout(answer, 90 * Math.exp(random() + random() + random() - 1) + (random() < 0.02 ? 400 : 0));
});

const kept = process.argv[2];
const folder = kept ?? mkdtempSync(join(tmpdir(), 'throttle-picture-'));
mkdirSync(folder, { recursive: true });
const path = join(folder, 'run.html');
const urls = Array.from({ length: JOBS }, (_, index) => `${server.url}/items/${index + 1}\n`);
writeFileSync(join(folder, 'urls.txt'), urls.join(''));
const args = ['fetch', '--no-config', '--rate', '20/s', '--report', 'run.html', 'urls.txt'];
const run = spawn(process.execPath, [join(ROOT, 'bin/throttle.js'), ...args], {
  cwd: folder,
  stdio: ['ignore', 'ignore', 'inherit'],
});
await once(run, 'exit');
await server.close();

const browser = await launchBrowser();
try {
  const { page } = await openPage(browser, path, { scale: 1.25 });
  const box = await (await page.$('.pair'))?.boundingBox();
  if (!box) throw new Error('the page has no charts');
  const picture = await page.screenshot({ clip: { x: 0, y: 0, width: 1040, height: box.y + box.height + 13 } });
  if (picture.length >= MOST_BYTES) throw new Error(`the picture has ${picture.length} bytes`);
  writeFileSync(join(ROOT, 'docs/report.png'), picture);
  for (const scheme of kept ? ['light', 'dark'] : []) {
    for (const width of [1200, 375]) {
      const view = await openPage(browser, path, { width, scheme });
      writeFileSync(join(folder, `${scheme}-${width}.png`), await view.page.screenshot({ fullPage: true }));
    }
  }
} finally {
  await browser.close();
  if (!kept) rmSync(folder, { recursive: true });
}
