import { symlinkSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { launchBrowser, openPage } from '../support/browser.js';
import { eventually, lines, sandbox, serve } from '../support/cli.js';
import { isInstalled } from '../support/services.js';

const MARKUP = '<img src=x> `a` | [b](c) </code>';
const figuresIn = (box) => JSON.parse(box.read('r.json'));

test.skipIf(!isInstalled('chromium'))("the page loads nothing, and has the run's figures", async () => {
  const server = await serve(({ url }, response, count) => {
    if (url === '/3' && count === 1) response.writeHead(429, { 'retry-after': '1' }).end();
    else response.writeHead(url === '/7' ? 404 : 200).end(MARKUP);
  });
  const box = sandbox();
  await box.run(
    'fetch --rate 20/s --report r.html',
    lines(20, (n) => `${server.url}/${n}`),
  );
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const { page, problems } = await openPage(browser, box.path('r.html'), { width: 375 });
  const texts = (selector) => page.$$eval(selector, (all) => all.map((each) => each.textContent));
  expect((await texts('h1'))[0]).toMatch(/^19 ok, 1 failed in /);
  expect(await texts('.tiles b')).toEqual([String(server.seen.length), '1', '1']);
  expect((await texts('#origins td')).slice(0, 6)).toEqual([server.url, '19', '1', '21', '1', '1']);
  const drawn = (await texts('.bar title')).join().match(/\d+(?= (ok|refused|failed))/g);
  expect(drawn.reduce((sum, count) => sum + Number(count), 0)).toBe(21);
  expect((await texts('#failures'))[0]).toContain(MARKUP);
  expect(await texts('img, script')).toEqual([]);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375);
  expect(problems).toEqual([]);
});

test('Markdown is appended, and keeps input in code spans', async () => {
  const box = sandbox({ summary: 'earlier' });
  await box.run('run --report summary -- false {}', `${MARKUP}\n`);
  expect(box.read('summary')).toMatch(/^earlier\n### throttle run: 1 failed/);
  expect(box.read('summary')).toContain(`\`\` stdin:1 false '${MARKUP}' \`\``);
});

test.each(['r.html', 'r.md', 'r.json'])('%s has no credentials', async (name) => {
  const server = await serve(({ url, headers }, response) =>
    response.writeHead(400).end(`${url} ${headers.authorization} [${headers['x-own']}] [${headers['x-job']}]`),
  );
  const box = sandbox();
  const flags = [
    '--auth-command',
    'echo hush-printed',
    '-H',
    'X-Own: hush-header',
    '-H',
    'X-Job: hush-{#}',
    '--report',
    name,
  ];
  const env = { HOOK_TOKEN: 'hush-variable' };
  await box.run(['fetch', ...flags, `${server.url}/hush-variable?api_key=hush-query`], '', { env });
  expect(box.read(name)).toContain('HTTP 400');
  expect(box.read(name)).not.toContain('hush');
});

test.each([
  ['--report jobs.md', 'input'],
  ['--report link.json', 'input'],
  ['--report j --resume ./j', 'journal'],
  ['--report f.md --failed f.md', '--failed file'],
  ['--report o.json -o o.json', '--output file'],
  ['--report db --store db', 'store'],
  ['--report headers -H @headers', 'file of headers'],
  ['--report none/r.html', "can't write the report"],
  ['--report tmp', "can't write the report"],
  ['--report r.pdf', 'not a kind of report'],
])('%s is refused before any job runs', async (flags, message) => {
  const box = sandbox({ 'jobs.md': 'touch ran\n', headers: 'A: b\n' });
  symlinkSync('jobs.md', box.path('link.json'));
  const { code, stderr } = await box.run(`run jobs.md ${flags}`);
  expect(stderr).toContain(message);
  expect([code, box.has('ran'), box.has('j'), box.read('jobs.md')]).toEqual([2, false, false, 'touch ran\n']);
});

test.each([
  ['SIGINT', 130],
  ['SIGQUIT', 131],
])('a run that %s stops has a report', async (signal, exitCode) => {
  const box = sandbox({ jobs: lines(3, () => 'echo done') });
  const running = box.start('run jobs --rate 1/h --report r.json');
  await eventually(() => running.stdout.includes('done'));
  running.child.kill(signal);
  expect((await running.ended).code).toBe(exitCode);
  expect(figuresIn(box)).toMatchObject({ stoppedBy: signal, exitCode, jobs: { ok: 1, notStarted: 2 } });
});

test('so has one that --max-failures or an error stops', async () => {
  const box = sandbox();
  await box.run('run -j 1 --max-failures 1 --report r.json', 'true\nfalse\ntrue\n');
  expect(figuresIn(box)).toMatchObject({ stoppedBy: '--max-failures', advice: [{ flags: '--resume FILE' }] });
  await box.run(['fetch', '--auth-command', 'exit 1', '--report', 'r.json', (await serve()).url]);
  expect(figuresIn(box)).toMatchObject({ exitCode: 3, error: expect.stringContaining('--auth-command failed') });
});

test('it says that stdout was closed', async () => {
  const box = sandbox();
  await box.shell('seq 1000 | throttle run --rate 20/s --report r.md -- echo | head -1');
  expect(box.read('r.md')).toContain('Stopped by the closing of stdout');
});

test('a cell of a password column is in no example', async () => {
  const box = sandbox({ 'users.csv': 'id,password\n1,hush-cell\n' });
  await box.run('run --report r.md users.csv -- false {password}');
  expect(box.read('r.md')).toContain('users.csv:2 false ***');
});

test('a reader that is slow is not taken for a lack of slots', async () => {
  const box = sandbox({ jobs: lines(8, () => 'sleep 0.06; head -c 200000 /dev/zero; echo >> ran') });
  await box.shell(
    'throttle run -j 2 --report r.json jobs | (until [ -e ran ]; do sleep 0.1; done; sleep 1; cat >/dev/null)',
  );
  const { timeMs } = figuresIn(box);
  expect(timeMs.output).toBeGreaterThan(0);
});

test('a report that is lost at the end is exit 3', async () => {
  const { code, stderr } = await sandbox({ 'out/x': '' }).run('run --report out/r.md', 'rm -r out\n');
  expect([code, stderr.includes("can't write the report")]).toEqual([3, true]);
});

test('pages and tokens are counted', async () => {
  const server = await serve(({ url }, response) => {
    const link = url === '/' ? { link: '</2>; rel="next"' } : {};
    response.writeHead(200, { 'content-type': 'application/json', ...link });
    response.end(JSON.stringify({ data: [url], usage: { prompt_tokens: 3, completion_tokens: 4, total_tokens: 7 } }));
  });
  const box = sandbox();
  await box.run(`fetch --paginate --report r.json ${server.url}/`);
  expect(figuresIn(box)).toMatchObject({ pages: 2, advice: [] });
  const body = JSON.stringify({ model: 'm', messages: [{ role: 'user', content: 'hi' }] });
  await box.run(['fetch', '--limit', '9000/min,cost=tokens', '-d', body, '--report', 'r.json', server.url]);
  expect(figuresIn(box).tokens).toEqual({ total: 7, input: 3, output: 4 });
});

test('a proxy reports on its requests', async () => {
  const box = sandbox();
  const proxy = await box.proxy(`--upstream ${(await serve()).url} --limit 2/h --on-limit fail --report r.json`);
  for (let count = 0; count < 3; count++) await (await fetch(proxy.url)).text();
  proxy.child.kill('SIGTERM');
  const { code } = await proxy.ended;
  expect(figuresIn(box)).toMatchObject({ exitCode: code, jobs: { ok: 2, limited: 1 }, failures: [{ count: 1 }] });
});
