import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { constants, createSecureServer, createServer } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { connect } from 'node:net';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { makeCertificates } from '../support/certificates.js';
import { lines, sandbox } from '../support/cli.js';
import { isInstalled, startNghttpd, startNginxServer } from '../support/services.js';
import { listen } from '../support/strict-server.js';

const { NGHTTP2_REFUSED_STREAM, NGHTTP2_INTERNAL_ERROR } = constants;
const LARGE = randomBytes(6 << 20);

function answer(stream, body, headers = {}) {
  stream.respond({ ':status': 200, ...headers });
  stream.end(body);
}

describe.skipIf(!isInstalled('openssl'))('a server that speaks only HTTP/2', () => {
  let files;
  beforeAll(() => {
    files = makeCertificates();
  });
  afterAll(() => files.remove());

  /** `handler` gets each request once its body is whole. */
  async function serveHttp2(scheme, handler) {
    const server = scheme === 'https' ? createSecureServer(files.pair('server')) : createServer();
    const seen = [];
    server.on('stream', (stream, headers) => {
      const chunks = [];
      stream.on('error', () => undefined).on('data', (chunk) => chunks.push(chunk));
      stream.on('end', () => {
        seen.push({ path: headers[':path'], headers, body: Buffer.concat(chunks) });
        handler(stream, seen.at(-1), seen.length);
      });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const { port } = server.address();
    return { url: `${scheme}://127.0.0.1:${port}`, port, seen, trust: ['--cacert', files.path('ca.pem')] };
  }

  test.each(['https', 'http'])(
    'over %s, the switch costs no retry and no quota, and doubles no POST',
    async (scheme) => {
      const { url, seen, trust } = await serveHttp2(scheme, (stream, { body }) => answer(stream, body));
      const flags = '--json -k --retries 0 --limit 5/h --max-wait 5s -d n={line} --url'.split(' ');
      const run = await sandbox().run(['fetch', ...trust, ...flags, url], lines(6, String));
      const outcomes = run.records().map(({ outcome, attempts }) => `${outcome} ${attempts}`);
      expect(outcomes.sort()).toEqual(['limited 0', ...Array(5).fill('ok 1')]);
      expect([seen.length, new Set(seen.map(({ body }) => String(body))).size]).toEqual([5, 5]);
    },
  );

  test('a large POST finds out that a cleartext server has only HTTP/2', async () => {
    const { url, seen } = await serveHttp2('http', (stream, { body }) => answer(stream, String(body.equals(LARGE))));
    const { stdout, stderr } = await sandbox({ large: LARGE }).run(['fetch', '-q', '-d', '@large', url]);
    expect([stdout, stderr, seen.length]).toEqual(['true\n', '', 1]);
  });

  test('a GOAWAY or a refused stream in mid-run loses nothing, and doubles no POST', async () => {
    const done = [];
    const { url, trust } = await serveHttp2('https', (stream, { body }, count) => {
      if (count % 7 === 0) return stream.close(NGHTTP2_REFUSED_STREAM);
      if (count % 5 === 0 && stream.id > 1) return stream.session.goaway(0, stream.id - 2);
      done.push(Number(body));
      if (count % 3 === 0) stream.session.close();
      setTimeout(() => answer(stream, body), 5);
    });
    const input = lines(60, String);
    const run = await sandbox().run(['fetch', ...trust, '-kj4', '--retries', '0', '-d', '{line}', '--url', url], input);
    expect([run.code, run.stdout, lines(60, (n) => done.sort((a, b) => a - b)[n - 1]), done.length]).toEqual([
      0,
      input,
      input,
      60,
    ]);
  });

  test('a POST that may have been processed is not sent again, and a cut body is a failure', async () => {
    const faults = {
      '/goaway': (stream) => stream.session.goaway(NGHTTP2_INTERNAL_ERROR, stream.id),
      '/goaway-refused': (stream) => stream.session.goaway(NGHTTP2_REFUSED_STREAM, stream.id),
      '/reset': (stream) => stream.close(NGHTTP2_INTERNAL_ERROR),
      '/cut': (stream) => stream.respond() ?? stream.write('half', () => setTimeout(() => stream.destroy(), 20)),
      '/gone': (stream) =>
        stream.respond() ?? stream.write('half', () => setTimeout(() => stream.session.destroy(), 20)),
    };
    const { url, seen } = await serveHttp2('http', (stream, { path }) => faults[path](stream));
    const paths = Object.keys(faults);
    const run = await sandbox().run([
      'fetch',
      '--json',
      '--max-outage',
      '0',
      '-d',
      'x',
      ...paths.map((path) => url + path),
    ]);
    expect(run.records()).toMatchObject(paths.map(() => ({ error: expect.stringContaining('may have taken effect') })));
    expect(seen).toHaveLength(paths.length);
  });

  test('a server that refuses every stream fails the job in the end', async () => {
    const { url, seen } = await serveHttp2('http', (stream) => stream.close(NGHTTP2_REFUSED_STREAM));
    const { code, stderr } = await sandbox().run(['fetch', '--retries', '0', url]);
    expect([code, stderr.includes('without processing'), seen.length <= 11]).toEqual([1, true, true]);
  });

  test('redirects, compression, downloads, trailers and timeouts work, through a tunnel', async () => {
    const { url, port, seen, trust } = await serveHttp2('https', (stream, { path }) => {
      if (path === '/hop') answer(stream, '', { ':status': 302, location: '/gzip', 'set-cookie': ['a=1', 'b=2'] });
      if (path === '/gzip') answer(stream, gzipSync(LARGE, { level: 1 }), { 'content-encoding': 'gzip' });
      if (path === '/empty') stream.respond({ ':status': 204 });
      if (path !== '/trailers') return;
      stream.respond({}, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers({ done: '1' })).end(LARGE);
    });
    const tunnel = await listen(() => undefined);
    onTestFinished(tunnel.close);
    let tunnels = 0;
    tunnel.server.on('connect', (_, client) => {
      tunnels += 1;
      client.on('error', () => undefined).write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(connect(port, '127.0.0.1').on('error', () => undefined)).pipe(client);
    });
    const box = sandbox();
    const options = { env: { https_proxy: tunnel.url } };
    const [whole, silent] = await Promise.all([
      box.run(
        ['fetch', ...trust, '-O', '-H', 'Connection: close', '--url', `${url}/{}`],
        'hop\ntrailers\nempty\n',
        options,
      ),
      box.run(['fetch', ...trust, '--timeout', '200ms', '--retries', '0', '--max-outage', '0', `${url}/silent`]),
    ]);
    expect([whole.code, tunnels > 0, box.read('empty')]).toEqual([0, true, '']);
    expect(['hop', 'trailers'].map((name) => readFileSync(box.path(name)).equals(LARGE))).toEqual([true, true]);
    expect(seen.find(({ path }) => path === '/gzip').headers.cookie).toBe('a=1; b=2');
    expect(silent.stderr).toContain('timed out');
  });

  test('the proxy streams both ways, and closes the stream of a client that leaves', async () => {
    let closed;
    const { url, trust } = await serveHttp2('https', (stream, { path, body }) => {
      if (path === '/echo') return answer(stream, body);
      closed = once(stream, 'close').catch(() => undefined);
      stream.respond();
      stream.write('first');
    });
    const proxy = await sandbox().proxy([...trust, '--upstream', url]);
    const echo = await fetch(`${proxy.url}/echo`, { method: 'POST', body: LARGE });
    expect(Buffer.from(await echo.arrayBuffer()).equals(LARGE)).toBe(true);
    const reader = (await fetch(`${proxy.url}/events`)).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe('first');
    await reader.cancel();
    await closed;
  });

  test.skipIf(!isInstalled('nghttpd')).each([[[]], [['-V']]])(
    'nghttpd %j, which hangs up after a handshake without HTTP/2, takes a first POST',
    async (flags) => {
      const nghttpd = await startNghttpd(files.path('server.key'), files.path('server.pem'), flags);
      onTestFinished(nghttpd.stop);
      const tls = ['--cacert', files.path('ca.pem'), ...(flags.length > 0 ? ['--cert', files.path('both.pem')] : [])];
      const args = ['fetch', ...tls, ...'-kj3 --rate 50/s --retries 0 -d {line} --url'.split(' '), nghttpd.url];
      expect(await sandbox().run(args, lines(9, String))).toMatchObject({ code: 0, stdout: lines(9, String) });
    },
  );

  test('a server that requires a client certificate fails the job at once', async () => {
    const server = createSecureServer({ ...files.pair('server'), requestCert: true });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const run = await sandbox().run(['fetch', '--json', '--insecure', `https://127.0.0.1:${server.address().port}`]);
    expect(run.records()).toMatchObject([{ attempts: 1, error: expect.stringContaining('--cert') }]);
  });

  test.each([[[]], [['h2']]])('a server that serves HTTP/1.1 with only %j in ALPN gets HTTP/1.1', async (names) => {
    // Without ALPN of its own, Node's server ignores the offer. The second connection is the one that offers HTTP/2.
    const server = createHttpsServer(files.pair('server'), (request, response) => response.end(request.httpVersion));
    let connections = 0;
    server.prependListener('connection', () => {
      server.ALPNProtocols = ++connections === 2 && names.length > 0 ? Buffer.from('\x02h2') : undefined;
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const url = `https://127.0.0.1:${server.address().port}`;
    const { stdout } = await sandbox().run(['fetch', '--insecure', '-j1', '-H', 'Connection: close', url, url]);
    expect([stdout, connections]).toEqual(['1.1\n1.1\n', names.length > 0 ? 5 : 3]);
  });

  test.skipIf(!isInstalled('nginx'))('nginx in cleartext, with a GOAWAY after every third request', async () => {
    const nginx = await startNginxServer(
      'http2',
      'keepalive_requests 3; client_max_body_size 0; return 200 "$server_protocol $uri";',
    );
    onTestFinished(nginx.stop);
    const flags = '-kj2 --retries 0 -d x --url'.split(' ');
    const { stdout } = await sandbox().run(['fetch', ...flags, `${nginx.url}/{}`], lines(30, String));
    // It hangs up on the HTTP/1.1 request, and answers the HTTP/2 one, while the body is still being written.
    const early = await sandbox({ huge: Buffer.alloc(20 << 20) }).run(['fetch', '-d', '@huge', nginx.url]);
    expect(early.stdout).toBe('HTTP/2.0 /\n');
    expect(stdout).toBe(lines(30, (n) => `HTTP/2.0 /${n}`));
  });
});
