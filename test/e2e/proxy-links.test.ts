import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import zlib from 'node:zlib';
import { Octokit } from '@octokit/core';
import { paginateRest } from '@octokit/plugin-paginate-rest';
import { expect, test } from 'vitest';
import { eventually, sandbox, serve } from '../support/cli.js';

const JSON_TYPE = { 'content-type': 'application/json; charset=utf-8' };
const PACKINGS = {
  identity: [Buffer.from, Buffer.from],
  gzip: [zlib.gzipSync, zlib.gunzipSync],
  deflate: [zlib.deflateRawSync, zlib.inflateSync],
  br: [zlib.brotliCompressSync, zlib.brotliDecompressSync],
};

const open = async (url, options) => (await once(httpRequest(url, { agent: false, ...options }).end(), 'response'))[0];

async function get(url, options) {
  const response = await open(url, options);
  return { headers: response.headers, bytes: Buffer.concat(await response.toArray()) };
}

/** `handler` is given the upstream's address, with its base path. */
async function proxied(handler, flags = '--limit 100/h') {
  const server = await serve((request, response) => handler(request, response, `${server.url}/v3`));
  const box = sandbox();
  const proxy = await box.proxy(`--upstream ${server.url}/v3 ${flags}`);
  return { box, proxy, url: proxy.url, base: `${server.url}/v3`, seen: server.seen };
}

test("Octokit's paginate takes a permit for each of 10 pages", async () => {
  const { box, url, seen } = await proxied((request, response, base) => {
    const page = Number(/[?&]page=(\d+)/.exec(request.url)?.[1] ?? 1);
    const link = (number, rel) => `<${base}/repositories/7/issues?page=${number}>; rel="${rel}"`;
    const links = page < 10 ? [link(page + 1, 'next'), link(10, 'last')] : [link(1, 'first')];
    response.writeHead(200, { ...JSON_TYPE, link: links.join(', ') }).end(JSON.stringify([{ number: page }]));
  }, '--limit 100/h --name github');
  const issues = await new (Octokit.plugin(paginateRest))({ baseUrl: url }).paginate('GET /repos/a/b/issues');
  expect(issues.map(({ number }) => number)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
  expect(seen).toHaveLength(10);
  expect(JSON.parse((await box.run('status --json')).stdout).budgets[0].limits[0].used).toBe(10);
});

test('Location leads to the proxy as the client addressed it, also in a failure', async () => {
  const { url } = await proxied((request, response, base) =>
    response.writeHead(Number(request.url.slice(-3)), { location: `${base}/new` }).end(),
  );
  const location = async (path, headers) => (await get(url + path, { headers })).headers.location;
  expect(await location('/302', { host: 'localhost:99', 'x-forwarded-proto': 'https' })).toBe(
    'http://localhost:99/new',
  );
  expect(await location('/409', { host: 'a"b' })).toBe(`${url}/new`);
});

test.each(Object.keys(PACKINGS))(
  'a page in %s changes in its next URL alone, and its head stays true',
  async (name) => {
    const [pack, unpack] = PACKINGS[name];
    const page = (address) => `{ "id": 12345678901234567890.0, "é": "😀",\n"next" : "${address}/items?p=2" }`;
    const { url, proxy } = await proxied((request, response, base) => {
      const body = pack(page(request.url.endsWith('other') ? 'http://127.0.0.1:1/v3' : base));
      const head = { ...JSON_TYPE, 'content-encoding': name, 'content-length': body.length };
      response.writeHead(200, { ...head, etag: '"a"', 'content-md5': 'x' }).end(body);
    });
    const { headers, bytes } = await get(`${url}/items`);
    expect(unpack(bytes).toString()).toBe(page(url));
    expect([headers['content-length'], headers.etag, headers['content-md5']]).toEqual([
      `${bytes.length}`,
      'W/"a"',
      undefined,
    ]);

    const other = await get(`${url}/other`);
    expect([other.bytes, other.headers.etag]).toEqual([pack(page('http://127.0.0.1:1/v3')), '"a"']);
    expect((await get(`${url}/items`, { method: 'HEAD' })).headers.etag).toBe('"a"');
    expect(proxy.stderr).not.toMatch(/goes round|Warning/);
  },
);

test.each(['identity', 'gzip'])('JSON that comes slowly in %s flows, and is still rewritten', async (name) => {
  let finish;
  const { url } = await proxied((_, response, base) => {
    response.writeHead(200, { ...JSON_TYPE, 'content-encoding': name });
    const body = name === 'gzip' ? zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH }) : response;
    if (body !== response) body.pipe(response);
    body.write('{"value":[1');
    finish = () => body.end(`],"@odata.nextLink":"${base}/more"}`);
  });
  const response = await open(url);
  const body = name === 'gzip' ? response.pipe(zlib.createGunzip()) : response;
  let text = '';
  body.on('data', (chunk) => {
    text += chunk;
  });
  await eventually(() => text === '{"value":[1');
  finish();
  await once(body, 'end');
  expect(text).toBe(`{"value":[1],"@odata.nextLink":"${url}/more"}`);
});

test.each([
  ['an event stream', { 'content-type': 'text/event-stream' }],
  ['a large body', { ...JSON_TYPE, 'content-length': 9 << 20 }],
  ['a stream of JSON', JSON_TYPE],
])('%s is not held up, and a client that leaves it closes it', async (_, headers) => {
  let closed;
  const { url } = await proxied((_, response) => {
    closed = once(response, 'close');
    response.writeHead(200, headers).write('{"a":1}\n');
  });
  const response = await open(url);
  expect(String((await once(response, 'data'))[0])).toBe('{"a":1}\n');
  response.destroy();
  await closed;
});

test('a body that is damaged, or too large once unpacked, goes as it came, and one that breaks off is broken', async () => {
  const bodies = { '/v3/damaged': Buffer.from('no gzip') };
  const { url, base } = await proxied((request, response) => {
    const body = bodies[request.url];
    response.writeHead(200, { ...JSON_TYPE, 'content-encoding': 'gzip', 'content-length': body?.length ?? 99 });
    if (body) response.end(body);
    else response.write('x', () => response.destroy());
  });
  bodies['/v3/large'] = zlib.gzipSync(`{"next":"${base}/2","a":"${'a'.repeat(9 << 20)}"}`);
  await expect(get(`${url}/broken`)).rejects.toThrow();
  for (const name of ['damaged', 'large']) expect((await get(`${url}/${name}`)).bytes).toEqual(bodies[`/v3/${name}`]);
});

test('the address elsewhere in a body stays, and is mentioned once', async () => {
  const { url, base, proxy } = await proxied((_, response, base) =>
    response.writeHead(200, JSON_TYPE).end(`{"url":"${base}/1"}`),
  );
  for (const _ of [1, 2]) expect(String((await get(url)).bytes)).toBe(`{"url":"${base}/1"}`);
  proxy.child.kill('SIGTERM');
  expect((await proxy.ended).stderr.match(/goes round the limit/g)).toHaveLength(1);
});
