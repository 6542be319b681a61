// The timings and counts of these cases are held to in test/servers/health.test.ts, on a simulated clock.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { eventually, lines, sandbox, serve } from '../support/cli.js';
import { freePort } from '../support/services.js';

const numberOf = ({ url }) => Number(url.slice(1));
const urls = (url, count) => lines(count, (n) => `${url}/${n}`);

test('an outage loses no job, and is told once', async () => {
  let downFor = 28;
  const { url, seen } = await serve((request, response) =>
    response.writeHead(numberOf(request) > 100 && downFor-- > 0 ? 502 : 200).end(),
  );
  const { code, stderr } = await sandbox({ urls: urls(url, 600) }).run('fetch -j 8 urls');
  expect([code, seen.length]).toEqual([0, 628]);
  expect(stderr).toMatch(/is down \(HTTP 502\): its jobs wait for up to .*is back after.*600 ok/s);
});

test('--max-failures stops a run on a dead server soon', async () => {
  const { url, seen } = await serve((_, response) => response.writeHead(502).end());
  const { code, stderr } = await sandbox({ urls: urls(url, 10_000) }).run(
    'fetch --max-failures 5 --retry-delay 50ms urls',
  );
  expect([code, seen.length < 200]).toEqual([1, true]);
  expect(stderr).toContain('stopped by --max-failures');
});

test('connections that are refused spend no quota, and what is not sent goes to --failed', async () => {
  const box = sandbox({ urls: urls(`http://127.0.0.1:${await freePort()}`, 500) });
  const { stderr } = await box.run('fetch --limit 1000/day --name api --retry-delay 10ms --failed left urls');
  expect(stderr).toMatch(/\d+ × not sent: .* has failed every request \(connection refused/);
  expect(box.read('left').split('\n')).toHaveLength(501);
  const { budgets } = JSON.parse((await box.run('status --json')).stdout);
  expect(budgets.flatMap(({ limits }) => limits.filter(({ used }) => used > 0))).toEqual([]);
});

test('jobs in backoff keep no body, and the feed does not race ahead of them', async () => {
  const { url, seen } = await serve((_, response) => response.writeHead(502).end(Buffer.alloc(550_000)));
  const box = sandbox({ urls: urls(url, 6000) });
  const { stderr } = await box.run('fetch --retry-delay 60s --max-outage 0 --duration 5s urls');
  expect([seen.length < 700, stderr.includes('stopped by --duration')]).toEqual([true, true]);
  const running = box.start('fetch -v --retry-delay 1h --max-outage 0 urls');
  await eventually(() => running.stderr.split('retrying in').length > 200);
  expect(readdirSync(box.path('tmp'), { recursive: true }).length).toBeLessThan(20);
});

test('a token that has died is not sent a thousand times, and its failures are counted', async () => {
  const { url, seen } = await serve((request, response) =>
    response.writeHead(numberOf(request) > 20 ? 401 : 200).end(),
  );
  const box = sandbox({ urls: urls(url, 1000) });
  const { records, stderr } = await box.run(['fetch', '--json', '-H', 'Authorization: Bearer abcdefgh', 'urls']);
  expect([records().length, seen.length <= 80, stderr.split('\n').length < 30]).toEqual([1000, true, true]);
  expect(stderr).toMatch(/20 ok, 980 failed.* × not sent: .* only HTTP 401.*\d+ × HTTP 401 from 127/);
});

test('a host that hangs leaves slots for the others', async () => {
  const [hung, healthy] = [await serve(() => undefined), await serve()];
  sandbox({ urls: urls(hung.url, 50) + urls(healthy.url, 50) }).start('fetch --limit 1000/s,per=origin urls');
  await eventually(() => healthy.seen.length === 50);
  expect(hung.seen.length).toBeLessThanOrEqual(16);
});

test('--jobs-per-host bounds what runs at once', async () => {
  let [running, most] = [0, 0];
  const { url } = await serve((_, response) => {
    most = Math.max(most, ++running);
    setTimeout(() => response.end(String(running--)), 20);
  });
  expect([(await sandbox().run('fetch --jobs-per-host 2', urls(url, 30))).code, most <= 2]).toEqual([0, true]);
});

test.each([
  ['are too large', (n) => n <= 4 && [429, 'Request too large'], 20, /16 ok, 4 failed/],
  ['get a 403 beside Retry-After: 0', (n) => n % 5 === 0 && [403], 100, /80 ok, 20 failed/],
])('jobs that %s fail alone, each sent once', async (_, answer, count, summary) => {
  const { url, seen } = await serve((request, response) => {
    const [status, body] = answer(numberOf(request)) || [200];
    response.writeHead(status, { 'retry-after': '0' }).end(body);
  });
  expect((await sandbox().run('fetch', urls(url, count))).stderr).toMatch(summary);
  expect(seen).toHaveLength(count);
});

test.each([
  [500, []],
  [401, []],
  [500, ['-k', '--resume', 'journal']],
  [401, ['-k', '--resume', 'journal']],
])('a stretch of jobs that get %d fails alone %j', async (status, flags) => {
  const isBad = (n) => n > 200 && n <= 300;
  const { url } = await serve((request, response) => response.writeHead(isBad(numberOf(request)) ? status : 200).end());
  const { records } = await sandbox({ urls: urls(url, 600) }).run([
    'fetch',
    '--json',
    '--retry-delay',
    '10ms',
    ...flags,
    'urls',
  ]);
  expect(
    records()
      .filter(({ seq, outcome }) => (outcome === 'failed') !== isBad(seq))
      .map(({ seq }) => seq),
  ).toEqual([]);
  expect(records()).toHaveLength(600);
});

test('a proxy that has given up on its upstream answers 502, which a client may try again', async () => {
  const upstream = await serve((_, response) => response.writeHead(502).end());
  const { url } = await sandbox().proxy(`--upstream ${upstream.url} --retries 1 --retry-delay 1ms --max-outage 300ms`);
  const statuses = [];
  for (const path of ['/a', '/b', '/c']) statuses.push((await fetch(url + path)).status);
  expect(statuses).toEqual([502, 502, 502]);
});

test('exec and the proxy sit out an outage only when asked to', async () => {
  const script = ['--', 'sh', '-c', '[ $THROTTLE_JOB_ATTEMPT -gt 4 ]'];
  const exec = async (...flags) =>
    (await sandbox().run(['exec', '--retries', '1', '--retry-delay', '1ms', ...flags, ...script])).code;
  expect([await exec(), await exec('--max-outage', '5m')]).toEqual([1, 0]);
  const { url } = await serve((_, response, times) => response.writeHead(times > 4 ? 200 : 502).end());
  const through = async (flags, path) =>
    (await fetch((await sandbox().proxy(`--upstream ${url} --retries 1 --retry-delay 1ms${flags}`)).url + path)).status;
  expect([await through('', '/a'), await through(' --max-outage 5m', '/b')]).toEqual([502, 200]);
});
