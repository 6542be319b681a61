import { EventEmitter } from 'node:events';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { HeadRepair } from '../../src/executors/http/head-repair.js';
import { proxyChooser } from '../../src/executors/http/proxies.js';
import { raceAddresses } from '../../src/executors/http/tcp.js';

test('a slow address is not given up for a dead one', async () => {
  vi.useFakeTimers();
  const open = (address) => {
    const socket = Object.assign(new EventEmitter(), { address, destroy: vi.fn() });
    if (address === 'slow') setTimeout(() => socket.emit('connect'), 3000);
    if (address === 'dead') setTimeout(() => socket.emit('error', new Error('unreachable')), 1);
    return socket;
  };
  const racing = raceAddresses(['slow', 'dead', 'silent'], open, new AbortController().signal);
  await vi.advanceTimersByTimeAsync(3000);
  vi.useRealTimers();
  const winner = await racing;
  expect([winner.address, winner.destroy.mock.calls]).toEqual(['slow', []]);
});

test.each([
  ['*', 'http://a.test', false],
  ['a.test', 'http://www.A.test.', false],
  ['.a.test, b', 'http://a.test', false],
  ['*.a.test', 'http://x.a.test', false],
  ['a.test', 'http://ba.test', true],
  ['a.test:81', 'http://a.test:81', false],
  ['a.test:81', 'http://a.test', true],
  ['127.0.0.0/8', 'http://127.9.9.9', false],
  ['127.0.0.0/24', 'http://127.9.9.9', true],
  ['0.0.1', 'http://a.test', true],
  ['::1', 'http://[::1]', false],
  ['[::1]:81', 'http://[::1]:81', false],
  ['::/64 junk/999', 'http://[::1]', false],
])('no_proxy=%s, %s', (no_proxy, url, isProxied) => {
  expect(proxyChooser({ http_proxy: '127.0.0.1:1', no_proxy })(new URL(url)) !== undefined).toBe(isProxied);
});

test('property: however a response is cut up, its body passes unchanged behind a strict head', () => {
  const field = fc.constantFrom('X-A: b', 'X-B : c', ' folded', 'stray', 'Content-Length: 7', 'X-C: \x01\xe9');
  const parts = [
    fc.nat(2),
    fc.constantFrom('\r\n', '\n'),
    fc.array(field),
    fc.string({ unit: fc.constantFrom('\r', '\n', 'a') }),
    fc.integer({ min: 1, max: 200 }),
  ];
  fc.assert(
    fc.property(...parts, (interim, end, fields, body, size) => {
      const head = `${`HTTP/1.1 100 Continue${end}${end}`.repeat(interim)}${['HTTP/1.1 200 OK', ...fields, '', ''].join(end)}`;
      const [bytes, repair] = [Buffer.from(head + body, 'latin1'), new HeadRepair()];
      repair.expect();
      let passed = '';
      for (let at = 0; at < bytes.length; at += size)
        passed += repair.take(bytes.subarray(at, at + size)).toString('latin1');
      const split = passed.indexOf('\r\n\r\n');
      expect(passed.slice(0, split)).toMatch(/^HTTP\/1\.1 200 OK[ a-z]*(\r\n[\w-]+: [ -~\x80-\xff]*)*$/);
      expect(passed.slice(split + 4)).toBe(body);
    }),
  );
});
