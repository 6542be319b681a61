import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { lines, sandbox, serve, serveBytes } from '../support/cli.js';
import { isInstalled } from '../support/services.js';
import { listen } from '../support/strict-server.js';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const through = (url) =>
  new Promise((resolve, reject) => get(url, { maxHeaderSize: 1 << 20 }, resolve).on('error', reject));

test.each([
  [
    'an unasked 100 Continue',
    `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 100 Continue\r\n\r\n${OK}`,
  ],
  ['a 304 with a length', 'HTTP/1.1 304 Not Modified\r\nContent-Length: 50\r\n\r\n'],
  ['a 204 with a length', 'HTTP/1.1 204 No Content\r\nContent-Length: 50\r\n\r\n'],
  ['90 KB of headers', OK.replace('\r\n', `\r\nX-Long: ${'a'.repeat(90_000)}\r\n`)],
  ['bare line feeds', OK.replaceAll('\r', '')],
  ['a folded and a stray line', OK.replace('\r\n', '\r\nX-A: a\r\n b\r\nstray line\r\nX-B : c\x01\r\n')],
  ['a repeated length', OK.replace('\r\n', '\r\nContent-Length: 2, 2\r\n')],
  [
    'a length beside chunks',
    'HTTP/1.1 200\r\nContent-Length: 7\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
  ],
])('%s is taken, also by the proxy', async (_, bytes) => {
  const { url, seen } = await serveBytes((socket) => socket.write(bytes, 'latin1'));
  const body = bytes.includes(' 200') ? 'ok' : '';
  const { code, stdout } = await sandbox().run(['fetch', '-j', '1', url, url]);
  expect([code, stdout.replaceAll('\n', ''), seen.length]).toEqual([0, body + body, 2]);
  const response = await through((await sandbox().proxy(['--upstream', url])).url);
  expect([response.statusCode < 400, (await response.toArray()).join('')]).toEqual([true, body]);
});

test.each([
  'SSH-2.0-OpenSSH\r\n',
  'HTTP/1.1 099 X\r\nContent-Length: 0\r\n\r\n',
  OK.replace('\r\n', '\r\nContent-Length: 3\r\n'),
  `HTTP/1.1 200 OK\r\nX: ${'a'.repeat(400_000)}\r\n\r\n`,
])('a reply that can never be parsed is not retried: %#', async (bytes) => {
  const { url, seen } = await serveBytes((socket) => socket.write(bytes));
  expect([(await sandbox().run(['fetch', url])).code, seen.length]).toEqual([1, 1]);
});

test.each([200, 404])('the proxy relays a %d with a file name that is not Latin-1', async (status) => {
  const name = Buffer.from('attachment; filename="报告.pdf"').toString('latin1');
  const { url } = await serveBytes((socket, path) => {
    const [framing, body] =
      path === '/length' ? ['Content-Length: 2', 'ok'] : ['Transfer-Encoding: chunked', '2\r\nok\r\n0\r\n\r\n'];
    socket.write(`HTTP/1.1 ${status} X\r\n${framing}\r\nContent-Disposition: ${name}\r\n\r\n${body}`, 'latin1');
  });
  const proxy = await sandbox().proxy(['--upstream', url]);
  for (const path of ['/length', '/chunks']) {
    const response = await through(proxy.url + path);
    expect([response.statusCode, response.headers['content-disposition'], (await response.toArray()).join('')]).toEqual(
      [status, name, 'ok'],
    );
  }
});

test('no status ends the proxy', async () => {
  const { url } = await serveBytes((socket, path) =>
    socket.end(`HTTP/1.1 ${path.slice(1)} X\r\nTrailer: x\r\nContent-Length: 0\r\n\r\n`),
  );
  const proxy = await sandbox().proxy(['--upstream', url, '--retries', '0']);
  const statuses = [];
  for (const status of ['000', '099', '101', '999', '200'])
    statuses.push((await through(`${proxy.url}/${status}`)).statusCode);
  expect(statuses).toEqual([502, 502, 502, 999, 200]);
});

test('a connection is not reused near the age at which the server closed one', async () => {
  // It is what a client sees when its request crosses the server's close on the way.
  const { url } = await serveBytes((socket) => {
    if (performance.now() - socket.answeredAt > 100) return socket.end();
    socket.answeredAt = performance.now();
    socket.write(OK);
  });
  const { records } = await sandbox().run(
    'fetch --json -X POST --rate 1/s',
    lines(6, () => url),
  );
  expect(records().filter(({ outcome }) => outcome !== 'ok')).toHaveLength(1);
});

test('links that expire while they wait for a permit all arrive', async () => {
  const { url } = await serve((request, response) => {
    const signedAt = /signed\/(.*)/.exec(request.url)?.[1];
    if (!signedAt) return response.writeHead(302, { location: `/signed/${performance.now()}` }).end();
    response.writeHead(performance.now() - signedAt > 1800 ? 403 : 200).end();
  });
  expect(
    (
      await sandbox().run(
        'fetch --limit 4/2s',
        lines(4, (n) => `${url}/${n}`),
      )
    ).stderr,
  ).toContain('4 ok in');
});

test('ALL_PROXY, and a network in no_proxy', async () => {
  const [proxy, direct] = [await serve(), await serve()];
  const env = { ALL_PROXY: proxy.url.replace('//', '//me:p%40ss@') };
  await sandbox().run(['fetch', `${direct.url}/a`], '', { env });
  await sandbox().run(['fetch', `${direct.url}/b`], '', { env: { ...env, no_proxy: '127.0.0.0/8' } });
  expect(proxy.seen).toMatchObject([
    {
      url: `${direct.url}/a`,
      headers: { host: direct.url.slice(7), 'proxy-authorization': `Basic ${btoa('me:p@ss')}` },
    },
  ]);
  expect(direct.seen).toMatchObject([{ url: '/b' }]);
});

describe.skipIf(!isInstalled('openssl'))('TLS', () => {
  async function secure(name) {
    const box = sandbox();
    await box.shell(
      `openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=${name}`,
    );
    const server = createTlsServer(
      { key: readFileSync(box.path('key')), cert: readFileSync(box.path('cert')) },
      (_, response) => response.end('safe'),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close());
    const { port } = server.address();
    return { port, fetch: (env) => box.run(['fetch', `https://127.0.0.1:${port}/`], '', { env }) };
  }
  const join = (client, port) =>
    client
      .on('error', () => undefined)
      .pipe(connect(port, '127.0.0.1').on('error', () => undefined))
      .pipe(client);

  test.each(['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS'])('%s is trusted', async (name) => {
    expect((await (await secure('IP:127.0.0.1')).fetch({ [name]: 'cert' })).stdout).toBe('safe\n');
  });

  test('a certificate for another name says so', async () => {
    const { stderr } = await (await secure('DNS:localhost')).fetch({ SSL_CERT_FILE: 'cert' });
    expect([stderr.includes('for another name'), /CA_CERTS|CERT_FILE/.test(stderr)]).toEqual([true, false]);
  });

  test('it goes through a tunnel, and through SOCKS', async () => {
    const { port, fetch } = await secure('IP:127.0.0.1');
    const asked = [];
    const tunnel = await listen(() => undefined);
    tunnel.server.on('connect', (request, client) => {
      asked.push(request.url);
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      join(client, port);
    });
    const socks = createServer(async (client) => {
      await once(client, 'data');
      client.write(Buffer.from([5, 0]));
      const [request] = await once(client, 'data');
      asked.push(request.readUInt16BE(request.length - 2));
      client.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
      join(client, port);
    });
    await once(socks.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => Promise.all([tunnel.close(), socks.close()]));
    for (const proxy of [{ https_proxy: tunnel.url }, { ALL_PROXY: `socks5h://127.0.0.1:${socks.address().port}` }])
      expect((await fetch({ SSL_CERT_FILE: 'cert', ...proxy })).stdout).toBe('safe\n');
    expect(asked).toEqual([`127.0.0.1:${port}`, port]);
  });
});

test('a proxy that hangs up on CONNECT is asked once for each attempt', async () => {
  let asked = 0;
  const proxy = await listen(() => undefined);
  onTestFinished(() => proxy.close());
  proxy.server.on('connect', (_, client) => {
    asked += 1;
    client.destroy();
  });
  const args = `fetch --retries 1 --retry-delay 1ms --max-outage 0 ${proxy.url.replace('http', 'https')}/`;
  const { code, stderr } = await sandbox().run(args, '', { env: { https_proxy: proxy.url } });
  expect([code, asked]).toEqual([1, 2]);
  expect(stderr).toContain('closed the connection when asked for a tunnel');
});

describe.skipIf(process.platform !== 'linux')('limits of the machine', () => {
  test('idle connections are bounded', async () => {
    const servers = await Promise.all(Array.from({ length: 300 }, () => serve()));
    const box = sandbox({ urls: lines(300, (n) => servers[n - 1].url) });
    expect((await box.shell('ulimit -n 128; throttle fetch --retries 0 urls')).stderr).toMatch(/^throttle: 300 ok in/);
  });

  test('a host gets no more connections than there are slots', async () => {
    const { url, sockets } = await serveBytes((socket) => socket.write(OK));
    await sandbox().run(
      'fetch -j 32 --no-adapt',
      lines(2000, () => url),
    );
    expect(sockets.size).toBeLessThanOrEqual(32);
  });

  test('fewer commands run at once where descriptors are few', async () => {
    const { stderr } = await sandbox({ jobs: lines(300, () => 'sleep 0.2') }).shell(
      'ulimit -n 256; throttle run -j 200 jobs',
    );
    expect(stderr).toMatch(/\d+ jobs run at once, not 200.*ulimit -n.*300 ok in/s);
  });

  test('too little virtual memory says what to raise', async () => {
    const { url } = await serve();
    const { stdout, stderr } = await sandbox().shell(`ulimit -v 4000000; throttle fetch ${url}/a`);
    expect(stdout + stderr).toMatch(/^\/a\n|^throttle: .*ulimit -v/);
  });
});
