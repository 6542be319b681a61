import { expect, test } from 'vitest';
import { IdleTimeoutEstimator } from '../../src/executors/http/idle-timeout.js';
import { lines, sandbox, serveBytes } from '../support/cli.js';

test('a POST takes only an idle time that its server was seen to allow, less the way there and back', () => {
  const limit = new IdleTimeoutEstimator();
  limit.noteExchange(120);
  expect([limit.provenMs(0) < 50, limit.likelyMs(0)]).toEqual([true, Number.POSITIVE_INFINITY]);
  limit.noteOpen(limit.probeMsFor(880, 0));
  expect(limit.provenMs(0)).toBeGreaterThan(880);
  limit.noteClose(1000, 0);
  expect([limit.provenMs(0), limit.likelyMs(0), limit.probeMsFor(880, 0)]).toEqual([630, 750, undefined]);
});

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';

test('no POST is lost to a server whose close is still on its way', async () => {
  const answeredAt = new Map();
  const { url, seen } = await serveBytes((socket) => {
    if (performance.now() - answeredAt.get(socket) > 400) return socket.destroy();
    answeredAt.set(socket, performance.now());
    socket.write(OK);
    setTimeout(() => socket.end(), 560).unref();
  });
  const { code } = await sandbox().run('fetch -X POST --rate 2/s', `${url}\n`.repeat(4));
  expect([code, seen.length]).toEqual([0, 4]);
});

test('POSTs share connections once their server has kept one open', async () => {
  const { url, sockets } = await serveBytes((socket) => socket.write(OK));
  const { code } = await sandbox().run(
    'fetch -X POST --rate 10/s',
    lines(20, (n) => `${url}/${n}`),
  );
  expect([code, sockets.size < 12]).toEqual([0, true]);
});
