import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openRedis } from '../../src/stores/redis.js';
import { systemClock } from '../../src/support/clock.js';
import { sandbox } from '../support/cli.js';
import { withClient } from '../support/redis-groups.js';
import { freePort, isInstalled, startRedis } from '../support/services.js';
import { halfSpentRun, stoppedAfterTest, usedIn } from '../support/shared-run.js';

const redis = async () => withClient(await stoppedAfterTest(startRedis()));

/** Passes a client's bytes to the port and back, each way after `delayMs`. */
function relay(client, port, delayMs = 0) {
  const server = connect(port, '127.0.0.1');
  for (const [from, to] of [
    [client, server],
    [server, client],
  ]) {
    from.on('data', (chunk) => setTimeout(() => to.write(chunk), delayMs));
    from.on('error', () => undefined).on('close', () => setTimeout(() => to.destroy(), delayMs));
  }
}

async function portOf(front) {
  await once(front.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void front.close());
  return front.address().port;
}

describe.skipIf(!isInstalled('redis-server'))('one Redis', () => {
  test('that answers READONLY is left for the primary that its address now leads to', async () => {
    const [old, next] = [await redis(), await redis()];
    let target = old;
    const port = await portOf(createServer((client) => relay(client, target.port)));
    const running = await halfSpentRun(`redis://127.0.0.1:${port}`);
    await old.call('MIGRATE', '127.0.0.1', next.port, '', 0, 30_000, 'COPY', 'KEYS', ...(await old.call('KEYS', '*')));
    await old.call('REPLICAOF', '127.0.0.1', await freePort());
    await running.untilItWaits();
    target = next;
    await running.expectRest();
  });

  test('that stays a replica is an error that says so', async () => {
    const server = await redis();
    await server.call('REPLICAOF', '127.0.0.1', await freePort());
    const store = (await openRedis(server.url, { clock: systemClock, reconnectForMs: 300 })).store('n');
    await expect(store.notes.write('topic', 'key', '1', 1000)).rejects.toThrow('It is a replica');
    await store.close();
  });

  test('that lacks its replicas for a while is waited for', async () => {
    const server = await redis();
    const running = await halfSpentRun(server.url);
    await server.call('CONFIG', 'SET', 'min-replicas-to-write', 1);
    await running.untilItWaits();
    await server.call('CONFIG', 'SET', 'min-replicas-to-write', 0);
    await running.expectRest();
  });

  test.each(['SCRIPT FLUSH', 'CLIENT KILL TYPE normal'])('goes on after %s', async (command) => {
    const server = await redis();
    const running = await halfSpentRun(server.url);
    await server.call(...command.split(' '));
    await running.expectRest();
  });

  test('needs no INFO, and names what a user lacks', async () => {
    const [box, server] = [sandbox(), await redis()];
    await server.call(...'ACL SETUSER app on >sekret ~throttle:* +@read +@write +@scripting +time'.split(' '));
    const store = server.url.replace('//', '//app:sekret@');
    const wait = () => box.run(`wait --limit 2/h --store ${store}`);
    expect(await wait()).toMatchObject({ code: 0, stderr: '' });
    expect(await usedIn(store)).toEqual({ default: 1 });
    for (const lack of ['-time', '-@scripting']) {
      await server.call('ACL', 'SETUSER', 'app', lack);
      expect(await wait()).toMatchObject({ code: 3, stderr: expect.stringContaining('Allow the user') });
    }
  });

  test('keeps databases apart, and never falls back on database 0', async () => {
    const [box, { url }] = [sandbox(), await redis()];
    for (const rest of ['/2', '?db=2&family=4']) await box.run(`wait --limit 9/h --store ${url}${rest}`);
    expect((await box.run(`wait --limit 9/h --store ${url}/99`)).code).toBe(3);
    expect([await usedIn(`${url}/2`), await usedIn(url)]).toEqual([{ default: 2 }, {}]);
  });

  test('is asked once for a permit', async () => {
    const server = await redis();
    const store = (await openRedis(server.url, { clock: systemClock })).store('n');
    await server.call('CONFIG', 'RESETSTAT');
    for (let count = 0; count < 5; count++) await store.transact({ charges: [], corrections: [], pauses: [] });
    await store.close();
    const calls = [...(await server.call('INFO', 'commandstats')).matchAll(/cmdstat_(\w+):calls=(\d+)/g)];
    expect(calls.map(([, name, count]) => `${name} ${count}`).sort()).toEqual(['eval 1', 'evalsha 4', 'time 5']);
  });

  test.skipIf(!isInstalled('openssl'))('is reached through a front that routes by name', async () => {
    const [box, server] = [sandbox(), await redis()];
    await box.shell(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out cert \
      -days 1 -subj /CN=localhost -addext subjectAltName=DNS:localhost`);
    const front = createTlsServer({ key: box.read('key'), cert: box.read('cert') }, (client) =>
      client.servername === 'localhost' ? relay(client, server.port) : client.destroy(),
    );
    const port = await portOf(front);
    const wait = (host, env) => box.run(`wait --limit 1/h --store rediss://${host}:${port}`, '', { env });
    const trust = { NODE_EXTRA_CA_CERTS: box.path('cert') };
    expect(await wait('localhost', trust)).toMatchObject({ code: 0, stderr: '' });
    for (const refused of [await wait('localhost', {}), await wait('127.0.0.1', trust)])
      expect(refused).toMatchObject({ code: 3, stderr: expect.stringContaining('Use the name in its certificate') });
  });

  test('30 ms away gives a bucket all its tokens, and no more', async () => {
    const [box, server] = [sandbox(), await redis()];
    const port = await portOf(createServer((client) => relay(client, server.port, 15)));
    const wait = `throttle wait --store redis://127.0.0.1:${port} --limit 1/h,bucket=3 --on-limit fail; echo $?`;
    expect((await box.shell(`for n in 1 2 3 4; do ${wait}; done`)).lines()).toEqual(['0', '0', '0', '75']);
  });
});
