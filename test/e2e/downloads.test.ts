import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { sandbox, serve } from '../support/cli.js';
import { sendFile } from '../support/ranged.js';

const [FILE, OTHER] = [randomBytes(600_000), randomBytes(600_000)];
const CUT = { only: 100_000 };
const REST = 'bytes=100000-';
const LONG_AGO = 'Mon, 01 Jan 2024 00:00:00 GMT';

/** `answer` gets the request's number, and `send`. */
async function download(answer, flags = [], expected = FILE) {
  const { url, seen } = await serve((request, response) =>
    answer(seen.length, (how, file = FILE) => sendFile(request, response, file, how), request, response),
  );
  const box = sandbox({ 'out/old': '' });
  const run = await box.run(['fetch', '--retry-delay', '1ms', '--json', '-o', 'out/file', ...flags, `${url}/file`]);
  const left = readdirSync(box.path('out')).filter((name) => name !== 'old');
  const isRight = box.has('out/file') && readFileSync(box.path('out/file')).equals(expected);
  return { ...run, seen, ranges: seen.map(({ headers }) => headers.range), state: [run.code, left, isRight] };
}
const [WHOLE, NOTHING] = [
  [0, ['file'], true],
  [1, [], false],
];

describe('a download that breaks', () => {
  test('goes on from where it was, at no cost to its retries', async () => {
    const { state, ranges, seen, records } = await download((_, send) => send({ only: 110_000 }), ['--retries', '1']);
    expect(state).toEqual(WHOLE);
    expect(ranges).toEqual([undefined, ...[1, 2, 3, 4, 5].map((times) => `bytes=${times * 110_000}-`)]);
    expect(seen[1].headers['if-range']).toBe('"one"');
    expect(records()).toMatchObject([{ status: 200, attempts: 6, headers: { 'content-length': '600000' } }]);
  });

  test.each([
    ['a date', (n) => ({ ...(n === 1 && CUT), headers: { etag: undefined, 'last-modified': LONG_AGO } }), [REST]],
    ['no length', (n) => (n === 1 ? { ...CUT, headers: { 'content-length': undefined } } : {}), [REST]],
    ['an earlier range', (n) => (n === 1 ? CUT : { start: 5 }), [REST]],
    ['a shorter range', (n) => [CUT, { end: 200_000 }][n - 1], [REST, 'bytes=200000-']],
    ['an error in between', (n) => [CUT, { status: 503, end: 100_010 }][n - 1], [REST, REST]],
    ['a timeout', (n) => (n === 1 ? { ...CUT, hangs: true } : {}), [REST], ['--timeout', '2s']],
    [
      'all bytes and no end',
      (n) => (n === 1 ? { only: FILE.length, headers: { 'content-length': undefined } } : {}),
      ['bytes=600000-', 'bytes=599999-'],
    ],
  ])('goes on with %s', async (_, how, asked, flags = []) => {
    const { state, ranges } = await download((n, send) => send(how(n)), flags);
    expect([state, ranges]).toEqual([WHOLE, [undefined, ...asked]]);
  });

  test.each([
    ['a later range', { start: 100_001 }],
    ['416', { start: FILE.length }],
    ['another validator', { headers: { etag: '"two"' } }],
    ['no validator', { headers: { etag: undefined } }],
    ['another size', { headers: { 'content-range': 'bytes 100000-599999/700000' } }],
    ['no range', { headers: { 'content-range': undefined } }],
    ['a packed range', { headers: { 'content-encoding': 'gzip' } }],
    ['a range that is called 200', { status: 200, headers: { 'content-range': undefined } }],
    [
      'too long a body',
      { start: 0, headers: { 'content-length': undefined, 'content-range': 'bytes 100000-599999/600000' } },
    ],
  ])('starts over after %s', async (_, how) => {
    const { state, ranges } = await download(
      (n, send) => (n === 1 ? send(CUT) : send(n === 2 ? how : {}, OTHER)),
      [],
      OTHER,
    );
    expect([state, ranges]).toEqual([WHOLE, [undefined, REST, undefined]]);
  });

  test('takes the whole of a file that has changed, and goes on with that', async () => {
    const changed = (n) => ({ ...(n === 2 && { only: 50_000, ignoresRange: true }), headers: { etag: '"two"' } });
    const { state, ranges } = await download((n, send) => (n === 1 ? send(CUT) : send(changed(n), OTHER)), [], OTHER);
    expect([state, ranges]).toEqual([WHOLE, [undefined, REST, 'bytes=50000-']]);
  });

  test('takes the whole from a server that ignores the range', async () => {
    const { state, ranges } = await download((n, send) => send(n === 1 ? CUT : { ignoresRange: true }));
    expect([state, ranges]).toEqual([WHOLE, [undefined, REST]]);
  });

  test.each([
    ['a weak validator', { etag: 'W/"one"', 'last-modified': LONG_AGO }, []],
    ['none', { etag: undefined }, []],
    ['a date that is too young', { etag: undefined, 'last-modified': LONG_AGO, date: LONG_AGO }, []],
    ['a POST', {}, ['-d', 'x', '--retry-on', 'network']],
  ])('asks for no range with %s', async (_, headers, flags) => {
    const { state, ranges } = await download((n, send) => send({ ...(n === 1 && CUT), headers }), flags);
    expect([state, ranges]).toEqual([WHOLE, [undefined, undefined]]);
  });

  test("leaves the user's own range alone", async () => {
    const flags = ['-H', 'Range: bytes=7-'];
    const { state, ranges } = await download((n, send) => send(n === 1 ? CUT : {}), flags, FILE.subarray(7));
    expect([state, ranges]).toEqual([WHOLE, ['bytes=7-', 'bytes=7-']]);
  });

  test.each([
    ['on request', false, [undefined, undefined, REST]],
    ['always', true, [undefined, undefined, undefined]],
  ])('is asked for unpacked, from a server that packs %s', async (_, always, asked) => {
    const { state, ranges } = await download((n, send, { headers }) => {
      const cut = n < 3 ? CUT : {};
      if (!always && headers['accept-encoding'] === 'identity') send(cut);
      else send({ ...cut, headers: { 'content-encoding': 'gzip' } }, gzipSync(FILE));
    });
    expect([state, ranges]).toEqual([WHOLE, asked]);
  });

  test.each([
    ['the same file', () => FILE, FILE],
    ['another file with the same validator', (n) => (n < 3 ? FILE : OTHER), OTHER],
  ])('asks for a fresh link, which gives %s', async (_, fileAt, expected) => {
    const used = new Set();
    const answer = (n, send, { url }, response) => {
      if (url === '/file') response.writeHead(302, { location: `/signed?sig=${n}` }).end();
      else if (used.has(url)) response.writeHead(403).end();
      else if (used.add(url)) send({ only: 110_000 }, fileAt(n));
    };
    const { state, seen } = await download(answer, [], expected);
    expect(state).toEqual(WHOLE);
    expect(seen.filter(({ url, headers }) => url !== '/file' && headers.range).length).toBeGreaterThan(5);
  });

  test.each([
    ['cuts at one place', (n) => (n === 1 ? CUT : { only: 0 }), 5],
    ['ignores the range and cuts', (n) => ({ only: 100_000 + n, ignoresRange: true }), 5],
    ['gives a byte at a time', () => ({ only: 1 }), 24],
    ['changes the file each time', (n) => ({ ...CUT, headers: { etag: `"${n}"` } }), 9],
  ])('fails in the end, and leaves nothing, if the server %s', async (_, how, requests) => {
    const { state, seen } = await download((n, send) => send(how(n)));
    expect([state, seen.length]).toEqual([NOTHING, requests]);
  });

  test('is not sent twice under --retries 0', async () => {
    const { state, seen } = await download((_, send) => send(CUT), ['--retries', '0']);
    expect([state, seen.length]).toEqual([NOTHING, 1]);
  });

  test('is no sign of an outage', async () => {
    const { url, seen } = await serve((request, response) => sendFile(request, response, FILE, { only: 110_000 }));
    const urls = Array.from({ length: 12 }, (_, index) => `${url}/${index}`);
    const { code, stderr } = await sandbox().run([
      'fetch',
      '--retries',
      '1',
      '--max-outage',
      '1ms',
      '-o',
      '{#}',
      ...urls,
    ]);
    expect([code, seen.length]).toEqual([0, 72]);
    expect(stderr).toMatch(/^throttle: 12 ok in [^;\n]*\n$/);
  });
});
