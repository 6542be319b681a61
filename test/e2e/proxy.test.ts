import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { eventually, lines, ROOT, sandbox, serve } from '../support/cli.js';
import { freePort, isInstalled, startRedis } from '../support/services.js';
import { listen } from '../support/strict-server.js';

/** Sends the path as it is written, which `fetch` would tidy. */
async function send(url, path, headers = {}, method = 'GET') {
  const [response] = await once(httpRequest(url, { path, headers, method, agent: false }).end(), 'response');
  return { status: response.statusCode, headers: response.headers, bytes: Buffer.concat(await response.toArray()) };
}

async function statuses(count, ...args) {
  const seen = [];
  while (seen.length < count) seen.push((await send(...args)).status);
  return seen;
}

function echoSockets({ server }) {
  const sockets = new WebSocketServer({ server }).on('connection', (socket) =>
    socket.on('message', (data) => socket.send(`echo ${data}`)),
  );
  onTestFinished(() => sockets.clients.forEach((socket) => void socket.terminate()));
}

function openSocket(url) {
  const socket = new WebSocket(url.replace('http', 'ws'));
  onTestFinished(() => socket.terminate());
  return new Promise((resolve) =>
    socket.on('open', () => resolve(socket)).on('error', ({ message }) => resolve(message)),
  );
}

describe('as a pacer', () => {
  test('requests wait their turn, and bodies, statuses and redirects pass as they are', async () => {
    const zipped = gzipSync('text');
    const { url: upstream, seen } = await serve((request, response) => {
      const status = Number(request.url.slice(-3)) || 200;
      response
        .writeHead(status, {
          location: '/elsewhere',
          'content-encoding': 'gzip',
          'set-cookie': ['a=1', 'b=2'],
          connection: 'x-hop',
          'x-hop': '1',
        })
        .end(zipped);
    });
    const { url } = await sandbox().proxy(`--upstream ${upstream}/v1 --rate 5/s --margin 5s`);
    const answers = await Promise.all(
      [200, 302, 404].map((status) =>
        send(url, `/a%20b?s=${status}`, { connection: 'x-mine', 'x-mine': '1', 'x-kept': '1' }),
      ),
    );
    expect(
      answers.map(({ status, bytes, headers }) => [
        status,
        bytes.equals(zipped),
        headers['set-cookie'],
        headers['x-hop'],
      ]),
    ).toEqual([200, 302, 404].map((status) => [status, true, ['a=1', 'b=2'], undefined]));
    expect(Object.keys(seen[0].headers).sort()).toEqual(['connection', 'host', 'x-kept']);
    expect([seen[0].url.slice(0, -3), seen[2].at - seen[0].at >= 395]).toEqual(['/v1/a%20b?s=', true]);
  });

  test('a small body is sent again after a refusal, and a large one is streamed once', async () => {
    const { url: upstream, seen } = await serve((_, response, times) =>
      response.writeHead(times === 1 ? 429 : 200, { 'retry-after': '0' }).end(),
    );
    const { url } = await sandbox().proxy(`--upstream ${upstream} --no-adapt`);
    const post = async (path, body) => (await fetch(url + path, { method: 'POST', body })).status;
    expect([await post('/small', 'abc'), await post('/large', 'x'.repeat(5_000_000))]).toEqual([200, 429]);
    expect(seen.map(({ body }) => body.length)).toEqual([3, 3, 5_000_000]);
  });

  test('a large body that has had to wait arrives whole', async () => {
    const { url: upstream, seen } = await serve();
    const { url } = await sandbox().proxy(`--upstream ${upstream} --rate 2/s`);
    const bodies = [3, 70].map((megabytes) => '0123456789'.repeat(megabytes * 104_858));
    await send(url, '/');
    for (const body of bodies) await (await fetch(url, { method: 'PUT', body })).text();
    expect(bodies.map((body, index) => seen[index + 1].body === body)).toEqual([true, true]);
  });

  test('an event stream and a WebSocket flow, and hold no slot', async () => {
    const upstream = await listen((request, response) =>
      request.url === '/events'
        ? response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n')
        : response.end(),
    );
    onTestFinished(upstream.close);
    echoSockets(upstream);
    const { url } = await sandbox().proxy(`--upstream ${upstream.url} -j 1`);
    const events = (await fetch(`${url}/events`)).body.getReader();
    expect(Buffer.from((await events.read()).value).toString()).toBe('data: 1\n\n');
    const socket = await openSocket(url);
    socket.send('hi');
    expect([String((await once(socket, 'message'))[0]), (await send(url, '/')).status]).toEqual(['echo hi', 200]);
    await events.cancel();
  });

  test.skipIf(!isInstalled('curl'))('curl works, with Expect, chunks and an offer of HTTP/2', async () => {
    const { url: upstream, seen } = await serve();
    const box = sandbox({ body: 'x'.repeat(2_000_000) });
    const { url } = await box.proxy(`--upstream ${upstream}`);
    const { stdout } = await box.shell(
      `curl -s -T body ${url}/a; curl -s -T - ${url}/b < body; curl -s --http2 -d x ${url}/c; curl -sI -o /dev/null ${url}/d`,
    );
    expect([stdout, seen.map(({ body }) => body.length)]).toEqual(['/a/b/c', [2_000_000, 2_000_000, 1, 0]]);
  });

  test.each([0, 3_000_000])('a client that hangs up while it waits, with %d bytes, spends no permit', async (size) => {
    const { url: upstream, seen } = await serve();
    const { url } = await sandbox().proxy(`--upstream ${upstream} --rate 1/3s`);
    await send(url, '/first');
    const socket = connect(new URL(url).port, '127.0.0.1')
      .end(`PUT /gone HTTP/1.1\r\nHost: x\r\nContent-Length: ${size}\r\n\r\n${'x'.repeat(size)}`)
      .resume();
    await once(socket, 'close');
    await send(url, '/last');
    expect(seen.map(({ url }) => url)).toEqual(['/first', '/last']);
  });

  test('an upstream that is down gives 502, and the proxy lives on', async () => {
    const { url } = await sandbox().proxy(`--upstream http://127.0.0.1:${await freePort()} --retries 0`);
    expect(await statuses(2, url, '/')).toEqual([502, 502]);
  });

  test('SIGTERM lets a running request finish, and tells a waiting one', async () => {
    let held;
    const { url: upstream } = await serve((_, response) => {
      held = response;
    });
    const proxy = await sandbox().proxy(`--upstream ${upstream} --rate 1/h`);
    const answers = Promise.all([send(proxy.url, '/'), send(proxy.url, '/')]);
    await eventually(() => held && proxy.stderr.includes('next start'));
    proxy.child.kill('SIGTERM');
    await eventually(() =>
      send(proxy.url, 'x', {}).then(
        () => false,
        () => true,
      ),
    );
    held.end();
    expect([(await answers).map(({ status }) => status).sort(), (await proxy.ended).code]).toEqual([[200, 503], 143]);
  });
});

describe('its own guards', () => {
  test('with headers to add, it stays on loopback and answers only to its own name', async () => {
    const { url: upstream, seen } = await serve();
    const box = sandbox();
    expect(await box.run(`proxy --upstream ${upstream} -H Authorization:t --listen 0.0.0.0:0`)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--allow-remote'),
    });
    const { url } = await box.proxy(`--upstream ${upstream} -H Authorization:t`);
    expect([
      (await send(url, '/', { host: 'other.test' })).status,
      (await send(url, '/', { authorization: 'own' })).status,
    ]).toEqual([403, 200]);
    expect(seen.map(({ headers }) => headers.authorization)).toEqual(['t']);
  });

  test("the request line can't steer it elsewhere, and headers are bounded", async () => {
    const [upstream, other] = [await serve(), await serve()];
    const { url } = await sandbox().proxy(`--upstream ${upstream.url}/base`);
    const answers = [
      await send(url, other.url),
      await send(url, other.url.slice(5)),
      await send(url, '/../../x'),
      await send(url, '/..%2fx'),
      await send(url, '/', { big: 'x'.repeat(20_000) }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([400, 200, 200, 400, 431]);
    expect([upstream.seen.map(({ url }) => url), other.seen]).toEqual([[`/base${other.url.slice(5)}`, '/base/x'], []]);
  });

  test('beyond 10,000 waiting requests it answers 503, until their client has gone', async () => {
    const proxy = await sandbox().proxy(`--upstream ${(await serve()).url} --rate 1/h`);
    await send(proxy.url, '/');
    const socket = connect(new URL(proxy.url).port, '127.0.0.1').on('error', () => undefined);
    onTestFinished(() => socket.destroy());
    socket.write('GET / HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(10_000));
    let answer;
    // A probe that comes too early waits like the rest, so a later one is sure to find the queue full.
    await eventually(() => {
      send(proxy.url, '/').then(
        (first) => {
          answer ??= first;
        },
        () => undefined,
      );
      return answer;
    });
    expect([answer.status, Number(answer.headers['retry-after']) > 3000]).toEqual([503, true]);
    socket.destroy();
    await eventually(() =>
      fetch(proxy.url, { signal: AbortSignal.timeout(1000) }).then(
        () => false,
        () => true,
      ),
    );
  });

  test('X-Forwarded-For counts only as far as it is trusted', async () => {
    const flags = `--upstream ${(await serve()).url} --limit 1/h,per=ip --on-limit fail`;
    const from = async ({ url }, ...chains) => {
      const seen = [];
      for (const chain of chains) seen.push((await send(url, '/', { 'x-forwarded-for': chain })).status);
      return seen;
    };
    expect(await from(await sandbox().proxy(flags), '192.0.2.1', '192.0.2.2')).toEqual([200, 429]);
    expect(
      await from(
        await sandbox().proxy(`${flags} --trust-proxy 1`),
        '192.0.2.1',
        '192.0.2.9, 192.0.2.1',
        '192.0.2.2',
        '2001:db8::1',
        '2001:db8::2',
      ),
    ).toEqual([200, 429, 200, 200, 429]);
  });
});

describe('as a guard', () => {
  test.each(['--limit 5/s', '--rate 20/s --burst 4', '--limit 5/s,fixed', '--limit 5/s,bucket=4'])(
    'with %s, fetch with no flags is never refused',
    async (limit) => {
      const box = sandbox();
      const guard = await box.proxy(`--upstream ${(await serve()).url} ${limit} --on-limit fail`);
      expect(
        (
          await box.run(
            'fetch --json',
            lines(11, () => guard.url),
          )
        )
          .records()
          .map(({ attempts, status }) => [attempts, status]),
      ).toEqual(Array(11).fill([1, 200]));
    },
  );

  test('a header can be the cost', async () => {
    const { url } = await sandbox().proxy(
      `--upstream ${(await serve()).url} --limit 10/h,cost=header:X-Cost --on-limit fail`,
    );
    expect([...(await statuses(2, url, '/', { 'x-cost': '6' })), (await send(url, '/')).status]).toEqual([
      200, 429, 400,
    ]);
  });

  test("the service's own 429 to one client holds up no other", async () => {
    const { url: upstream } = await serve((request, response) =>
      response.writeHead(request.url === '/bad' ? 429 : 200, { 'retry-after': '3600' }).end(),
    );
    const { url } = await sandbox().proxy(`--upstream ${upstream} --limit 99/s --on-limit fail`);
    expect([(await send(url, '/bad')).status, (await send(url, '/')).status]).toEqual([429, 200]);
  });
});

describe('examples/guard.json', () => {
  async function guard(upstream, ...flags) {
    return (
      await sandbox({ '.throttlerc.json': readFileSync(`${ROOT}/examples/guard.json`) }).proxy([
        '--upstream',
        upstream.url,
        ...flags,
      ])
    ).url;
  }

  test('anonymous clients get 100, signed-in ones their own budget, and some are exempt', async () => {
    const url = await guard(await serve());
    expect(await statuses(101, url, '/')).toEqual([...Array(100).fill(200), 429]);
    const { headers, bytes } = await send(url, '/');
    expect(headers).toMatchObject({
      'retry-after': expect.stringMatching(/^\d{3}$/),
      ratelimit: expect.stringMatching(/^"client";r=0;t=\d+$/),
      'ratelimit-policy': '"client";q=100;w=300',
      'content-type': 'application/json',
    });
    expect(JSON.parse(bytes).error).toContain('Slow down');
    expect((await send(url, '/', { 'x-api-key': 'k' })).headers.ratelimit).toContain('"client";r=1999');
    expect([
      (await send(url, '/health')).status,
      (await send(url, '/', { 'user-agent': 'uptime-probe/2' })).status,
      (await send(url, '/x?/health')).status,
    ]).toEqual([200, 200, 429]);
  });

  test('/login is tighter, however its path is spelt', async () => {
    const url = await guard(await serve());
    expect(await statuses(6, url, '/login')).toEqual([200, 200, 200, 200, 200, 429]);
    for (const path of ['/health/../login', '/%6cogin', '//login/', '/LOGIN?a', '/login;a=1', '/health/%2e%2e/login'])
      expect([path, (await send(url, path, { 'user-agent': 'uptime-probe/2' })).status]).toEqual([path, 429]);
  });

  test('WebSockets have a limit of their own', async () => {
    const upstream = await serve();
    echoSockets(upstream);
    const url = await guard(upstream);
    const sockets = [];
    while (sockets.length < 11) sockets.push(await openSocket(url));
    expect([sockets.filter((socket) => socket instanceof WebSocket).length, sockets[10]]).toEqual([
      10,
      'Unexpected server response: 429',
    ]);
    expect((await send(url, '/')).headers.ratelimit).toContain('"client";r=99');
  });

  test.skipIf(!isInstalled('redis-server'))('two proxies share Redis, and /health needs none', async () => {
    const [upstream, redis] = [await serve(), await startRedis()];
    onTestFinished(redis.stop);
    const [one, two] = [await guard(upstream, '--store', redis.url), await guard(upstream, '--store', redis.url)];
    expect([await statuses(3, one, '/login'), await statuses(3, two, '/login')]).toEqual([
      [200, 200, 200],
      [200, 200, 429],
    ]);
    await redis.stop();
    send(one, '/').catch(() => undefined);
    expect(await statuses(3, one, '/health')).toEqual([200, 200, 200]);
  });
});
