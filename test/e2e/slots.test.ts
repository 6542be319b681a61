import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { startBusyServer } from '../support/busy-server.js';
import { eventually, lines, sandbox, serve } from '../support/cli.js';
import { startWatched } from '../support/redis-groups.js';
import { isInstalled } from '../support/services.js';
import { stoppedAfterTest } from '../support/shared-run.js';
import { seededRandom } from '../support/strict-policy.js';

const ONE = '--slots 1 --name api';

async function slotsIn(box) {
  return JSON.parse((await box.run('status --json')).stdout).budgets[0]?.slots;
}

async function busyServer(latencyMs) {
  const server = await startBusyServer(latencyMs);
  onTestFinished(server.close);
  return server;
}

test('--slots needs a name, which a profile gives', async () => {
  const box = sandbox({ '.throttlerc.json': { profiles: { api: { slots: 1 } } } });
  expect(await box.run('run --slots 2', 'true\n')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Add --name NAME'),
  });
  expect(await box.run('exec --profile api -- true')).toMatchObject({ code: 0, stderr: '' });
});

test('three processes share two slots', async () => {
  const [box, server] = [sandbox(), await busyServer(() => 60)];
  const list = lines(6, (index) => `${server.url}/${index}`);
  const runs = await Promise.all([1, 2, 3].map(() => box.run('fetch -j 2 --slots 2 --name api', list)));
  expect([runs.map(({ code }) => code), server.arrivals.length, server.peak()]).toEqual([[0, 0, 0], 18, 2]);
  expect(await slotsIn(box)).toBeUndefined();
});

test('status shows a holder, others wait or give up, and a signal frees its slot', async () => {
  const box = sandbox();
  const holder = box.start([...`exec ${ONE} --`.split(' '), 'sh', '-c', 'echo held; exec sleep 60']);
  await eventually(() => holder.stdout !== '');
  expect((await box.run(`exec ${ONE} --on-limit fail -- true`)).code).toBe(75);
  const waiter = box.start(`exec ${ONE} -- echo next`, { input: '' });
  await eventually(() => waiter.stderr.includes('no shared slot is free: --slots 1'));
  expect(await slotsIn(box)).toMatchObject({
    limit: 1,
    used: 1,
    remaining: 0,
    holders: [
      { pid: holder.child.pid, held: 1, waiting: false },
      { pid: waiter.child.pid, held: 0, waiting: true },
    ],
  });
  expect((await box.run('status')).stdout).toMatch(new RegExp(`api +1 at once +pid ${holder.child.pid} on \\S+ +1`));
  holder.child.kill('SIGTERM');
  await holder.ended;
  expect((await slotsIn(box))?.holders.map(({ pid }) => pid) ?? []).not.toContain(holder.child.pid);
  expect((await waiter.ended).stdout).toBe('next\n');
});

test('the proxy holds a slot until the body has ended or broken off', async () => {
  const open = [];
  const server = await serve((request, response) => {
    if (request.url === '/quick') return response.end();
    open.push(response);
    response.write('part');
  });
  const { url } = await sandbox().proxy(`${ONE} --on-limit fail --upstream ${server.url}`);
  const quick = async () => (await fetch(`${url}/quick`)).status;
  for (const end of [() => open.pop().end(), () => open.pop().destroy(), (body) => body.cancel()]) {
    const { body } = await fetch(`${url}/stream`);
    expect(await quick()).toBe(429);
    await end(body);
    await eventually(async () => (await quick()) === 200);
  }
});

test('the proxy frees the slots of a pipelining client that hangs up', async () => {
  const server = await serve((_, response) => response.write('part'));
  const box = sandbox();
  const { url } = await box.proxy(`--slots 2 --name api --upstream ${server.url}`);
  const client = connect(Number(new URL(url).port), '127.0.0.1');
  client.write('GET / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n'.repeat(2));
  await once(client, 'data');
  await eventually(async () => (await slotsIn(box))?.used === 2);
  client.destroy();
  await eventually(async () => (await slotsIn(box)) === undefined);
});

test.skipIf(!isInstalled('redis-server'))('eight processes keep to N through kills and a failover', async () => {
  const random = seededRandom(1);
  const [box, server] = [sandbox(), await busyServer(() => 50)];
  const { url, servers } = await stoppedAfterTest(startWatched());
  const workers = Array.from({ length: 8 }, (_, id) =>
    box.start(`fetch -j 2 --slots 6 --name api --store ${url}`, {
      input: lines(5000, () => `${server.url}/${id}`),
    }),
  );
  const eachHasSent = (count, from) =>
    eventually(() => new Set(server.arrivals.filter(({ at }) => at > from).map(({ path }) => path)).size >= count);
  await eachHasSent(8, 0);
  // Two killed processes keep at most four slots, so the others need not wait for their leases to expire.
  for (const _ of [1, 2]) workers.splice(Math.floor(random() * workers.length), 1)[0].child.kill('SIGKILL');
  await eachHasSent(6, performance.now());
  const crashedAt = performance.now();
  await servers[0].crash();
  await eventually(() => workers.some(({ stderr }) => stderr.includes('is back')));
  await eachHasSent(6, performance.now());
  expect(server.peak(0, crashedAt)).toBeLessThanOrEqual(6);
  expect(server.peak()).toBeLessThanOrEqual(12);
});
