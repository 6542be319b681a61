import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import { expect, onTestFinished, test } from 'vitest';
import { lines, sandbox, serve, serveStrictly } from '../support/cli.js';
import { freePort, isInstalled } from '../support/services.js';
import { listen } from '../support/strict-server.js';

test('told the published limit, a strict server refuses nothing', async () => {
  const server = await serveStrictly({ limit: 5, windowMs: 500, jitterMs: 10 });
  // The margin is wide so that a busy machine can't fail the test. The default one is held to in the simulations.
  const { code } = await sandbox().run(
    'fetch --limit 5/500ms --margin 5s --retries 0',
    lines(15, (n) => `${server.url}/${n}`),
  );
  expect([code, server.score().accepted, server.score().refused]).toEqual([0, 15, 0]);
});

test.each([true, 'draft-7', 'draft-8', false])(
  'with no limit given, express-rate-limit (standardHeaders: %s) refuses nothing',
  async (standardHeaders) => {
    let refused = 0;
    const limiter = rateLimit({
      windowMs: 1000,
      limit: 5,
      standardHeaders,
      legacyHeaders: !standardHeaders,
      handler: (_, response) => response.status(429).end(`${++refused}`),
    });
    const server = await listen(express().use(limiter, (_, response) => response.end()));
    onTestFinished(server.close);
    const { code } = await sandbox().run(
      'fetch',
      lines(11, () => server.url),
    );
    expect([code, refused]).toEqual([0, 0]);
  },
);

test('the summary gives the flag for next time', async () => {
  const { url } = await serveStrictly({ dialect: 'ietf', limit: 100, windowMs: 60_000 });
  expect((await sandbox().run(['fetch', url])).stderr).toMatch(/127.0.0.1:\d+ allows 100\/min: --limit 100\/min\n$/);
});

test('methods, headers and bodies, over one connection', async () => {
  const { url, seen, server } = await serve();
  let connections = 0;
  server.on('connection', () => connections++);
  const input = `${url}/a\nDELETE ${url}/b\n${JSON.stringify({ url: `${url}/c`, method: 'put', headers: { 'X-A': 'own' }, json: [1] })}\n`;
  await sandbox({ body: 'a=1' }).run(['fetch', '-j', '1', '-H', 'X-A: all', '-d', '@body'], input);
  expect(seen.map(({ method, headers, body }) => [method, headers['x-a'], headers['content-type'], body])).toEqual([
    ['POST', 'all', 'application/x-www-form-urlencoded', 'a=1'],
    ['DELETE', 'all', 'application/x-www-form-urlencoded', 'a=1'],
    ['PUT', 'own', 'application/json', '[1]'],
  ]);
  expect(connections).toBeLessThan(3);
});

test('gzip, deflate and br are decoded', async () => {
  const encoders = { gzip: gzipSync, deflate: deflateSync, 'deflate?raw': deflateRawSync, br: brotliCompressSync };
  const { url } = await serve((request, response) =>
    response
      .setHeader('content-encoding', request.url.slice(1).split('?')[0])
      .end(encoders[request.url.slice(1)]('text')),
  );
  expect((await sandbox().run(['fetch', ...Object.keys(encoders).map((name) => `${url}/${name}`)])).stdout).toBe(
    'text\n'.repeat(4),
  );
});

test('a binary body comes byte for byte, or as base64 in a record', async () => {
  const bytes = Buffer.from([0xff, 0, 1]);
  const { url } = await serve((_, response) => response.end(bytes));
  expect((await sandbox().run(['fetch', url])).bytes).toEqual(bytes);
  expect((await sandbox().run(['fetch', '--json', url])).records()).toMatchObject([
    { url: `${url}/`, status: 200, headers: { 'content-length': '3' }, bodyBase64: '/wAB' },
  ]);
});

test('a failed body is quoted harmlessly, and no credential is printed or stored', async () => {
  const { url, seen } = await serve((request, response) =>
    response.writeHead(401).end(`\x1b[2Jbad ${request.headers['x-api-key']}`),
  );
  const box = sandbox();
  const { code, stdout, stderr } = await box.run([
    'fetch',
    '-v',
    '--name',
    'n',
    '--limit',
    '9/h,per=header:X-Api-Key',
    '-H',
    'X-Api-Key: sekret-key',
    url.replace('//', '//me:sekret-word@'),
  ]);
  expect([code, stdout, seen[0].headers.authorization]).toEqual([1, '', `Basic ${btoa('me:sekret-word')}`]);
  expect(stderr).toContain('HTTP 401 Unauthorized: \\x1b[2Jbad ***');
  expect(stderr + (await box.shell('throttle status; cat state/throttle/*')).stdout).not.toContain('sekret');
});

test('a request that is refused after a 303 repeats the hop, not the POST', async () => {
  const { url, seen } = await serve((request, response, times) => {
    if (request.url === '/make') response.writeHead(303, { location: '/made' }).end();
    else response.writeHead(times === 1 ? 429 : 200, { 'retry-after': '0' }).end('made');
  });
  expect((await sandbox().run(['fetch', '-d', 'x', `${url}/make`])).stdout).toBe('made\n');
  expect(seen.map(({ method, url }) => `${method} ${url}`)).toEqual(['POST /make', 'GET /made', 'GET /made']);
});

test("credentials don't cross to another origin, and each hop takes a permit", async () => {
  const other = await serve();
  const { url } = await serve((_, response) => response.writeHead(302, { location: other.url }).end());
  const box = sandbox();
  await box.run([
    'fetch',
    '--name',
    'n',
    '--limit',
    '9/h,per=host',
    '-H',
    'Authorization: a',
    '-H',
    'X-Private: b',
    '-H',
    'Accept: c',
    url,
  ]);
  expect(other.seen[0].headers).toMatchObject({ accept: 'c' });
  expect(Object.keys(other.seen[0].headers).join()).not.toMatch(/authorization|private/);
  expect(JSON.parse((await box.run('status --json')).stdout).budgets[0].limits.map(({ used }) => used)).toEqual([1, 1]);
});

test('a loop, and a connection that is refused, reset or stalled, each fail with their cause', async () => {
  const { url } = await serve((request, response) => {
    if (request.url === '/loop') return response.writeHead(302, { location: '/loop' }).end();
    response
      .writeHead(200, { 'content-length': 100 })
      .write('half', () => request.url === '/reset' && response.destroy());
  });
  const urls = [`${url}/loop`, `http://127.0.0.1:${await freePort()}`, `${url}/reset`, `${url}/stall`];
  const { records } = await sandbox().run([
    'fetch',
    '-k',
    '--json',
    '--retries',
    '1',
    '--retry-delay',
    '1ms',
    '--timeout',
    '2s',
    ...urls,
  ]);
  expect(records().map(({ attempts, error }) => `${attempts} ${error}`)).toEqual(
    [/^1 more than 10 redirects/, /^2 .*ECONNREFUSED/, /^2 .*(closed|reset|length)/, /^2 timed out after 2s/].map(
      (pattern) => expect.stringMatching(pattern),
    ),
  );
});

test('HTTP_PROXY and NO_PROXY are obeyed', async () => {
  const [proxy, direct] = [await serve(), await serve()];
  await sandbox().run(['fetch', `${direct.url}/a`], '', { env: { HTTP_PROXY: proxy.url } });
  await sandbox().run(['fetch', `${direct.url}/b`], '', { env: { HTTP_PROXY: proxy.url, NO_PROXY: '127.0.0.1' } });
  expect([proxy.seen.map(({ url }) => url), direct.seen.map(({ url }) => url)]).toEqual([[`${direct.url}/a`], ['/b']]);
});

test.skipIf(!isInstalled('openssl'))('an untrusted certificate fails at once, unless --insecure', async () => {
  const box = sandbox();
  await box.shell('openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost');
  const server = createServer(
    { key: readFileSync(box.path('key')), cert: readFileSync(box.path('cert')) },
    (_, response) => response.end('safe'),
  );
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close());
  const address = `127.0.0.1:${server.address().port}/`;
  expect((await box.run(['fetch', '--json', address])).records()).toMatchObject([
    { attempts: 1, error: expect.stringContaining('--insecure') },
  ]);
  expect((await box.run(['fetch', '--insecure', address])).stdout).toBe('safe\n');
});

test('a host far down the list is not held up by one that waits', async () => {
  const [slow, other] = [await serve(), await serve()];
  const running = sandbox({ urls: `${lines(20_000, () => slow.url)}${other.url}/found\n` }).start(
    'fetch --rate 1/h,per=host urls',
  );
  await expect.poll(() => other.seen.length, { timeout: 100_000 }).toBe(1);
  running.child.kill();
  expect((await running.ended).stderr).toContain('19,999 not started');
});

test('a cell that is a credential is not printed, and several -d are joined', async () => {
  const { url, seen } = await serve();
  const input = `url,pin,password\nno url,sekret-1,sekret-2\n${url},sekret-3,sekret-4\n`;
  const { stdout, stderr } = await sandbox().run(
    ['fetch', '--json', '--format', 'csv', '-H', 'Authorization: {pin}', '-d', 'a=1', '-d', 'b=2'],
    input,
  );
  expect([(stdout + stderr).includes('sekret'), seen[0].headers.authorization, seen[0].body]).toEqual([
    false,
    'sekret-3',
    'a=1&b=2',
  ]);
});

test('a host whose first reply is slow holds up no other', async () => {
  const [silent, other] = [await serve(() => undefined), await serve()];
  sandbox({ urls: `${lines(2000, () => silent.url)}${other.url}\n` }).start('fetch urls');
  await expect.poll(() => other.seen.length, { timeout: 100_000 }).toBe(1);
});
