import { describe, expect, test } from 'vitest';
import { keyInEachSlot } from '../../src/stores/redis-cluster.js';
import { eventually, sandbox } from '../support/cli.js';
import { startCluster, untilItSays } from '../support/redis-groups.js';
import { isInstalled } from '../support/services.js';
import { halfSpentRun, stoppedAfterTest, usedIn } from '../support/shared-run.js';

/** Their slots are on the first, second and third primary. */
const NAMES = ['b', 'c', 'a'];

/** Begins to move the slot of the budget `b` from the first primary to the second. */
async function beginMove([from, to, third]) {
  const slot = await from.call('CLUSTER', 'KEYSLOT', 'b');
  const [fromId, toId] = [await from.call('CLUSTER', 'MYID'), await to.call('CLUSTER', 'MYID')];
  await to.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', fromId);
  await from.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', toId);
  return {
    async moveKeys(count) {
      const keys = await from.call('CLUSTER', 'GETKEYSINSLOT', slot, count);
      await from.call('MIGRATE', '127.0.0.1', to.port, '', 0, 30_000, 'KEYS', ...keys);
    },
    async finish() {
      for (const server of [to, from, third]) await server.call('CLUSTER', 'SETSLOT', slot, 'NODE', toId);
    },
  };
}

describe.skipIf(!isInstalled('redis-server'))('a Redis Cluster', () => {
  test.each([
    ['the default user', ''],
    ['a user without INFO or CLUSTER', 'app:sekret@'],
  ])('keeps every name, whichever node is given, for %s', async (_, login) => {
    const [box, { servers }] = [sandbox(), await stoppedAfterTest(startCluster())];
    const rules = 'on >sekret ~throttle:* +@read +@write +@scripting +time'.split(' ');
    for (const server of servers) await server.call('ACL', 'SETUSER', 'app', ...rules);
    const [one, two] = servers.map(({ port }) => `redis://${login}127.0.0.1:${port}`);
    for (const name of NAMES) {
      const wait = (store) => box.run(`wait --store ${store} --name ${name} --limit 1/h --on-limit fail`);
      expect(await wait(one)).toMatchObject({ code: 0, stderr: '' });
      expect((await wait(two)).code).toBe(75);
    }
    expect(await Promise.all(servers.map((server) => server.call('DBSIZE')))).toEqual([2, 2, 2]);
    expect(await usedIn(one)).toEqual({ a: 1, b: 1, c: 1 });
    expect((await box.run(`reset a --store ${one}`)).code).toBe(0);
    expect(await usedIn(two)).toEqual({ b: 1, c: 1 });
  });

  test('has one of the keys that look for its primaries in each slot', async () => {
    const { servers } = await stoppedAfterTest(startCluster());
    const slots = `local seen, count = {}, 0
      for _, key in ipairs(ARGV) do
        local slot = redis.call('CLUSTER', 'KEYSLOT', key)
        if not seen[slot] then seen[slot], count = true, count + 1 end
      end
      return count`;
    expect(await servers[0].call('EVAL', slots, 0, ...keyInEachSlot())).toBe(16_384);
  });

  test('with a slot half moved holds the run, which goes on with its history', async () => {
    const { url, servers } = await stoppedAfterTest(startCluster());
    const running = await halfSpentRun(url, 'b');
    const move = await beginMove(servers);
    await move.moveKeys(1);
    await running.untilItWaits();
    await move.moveKeys(10);
    await move.finish();
    await running.expectRest();
  });

  test('is followed to keys that have moved ahead of their slot', async () => {
    const { url, servers } = await stoppedAfterTest(startCluster());
    const running = await halfSpentRun(url, 'b');
    const move = await beginMove(servers);
    await move.moveKeys(10);
    expect(await usedIn(url)).toEqual({ b: 1 });
    // A permit names keys that don't exist yet, and Redis puts that off until the slot has moved.
    await running.untilItWaits();
    await move.finish();
    await running.expectRest();
  });

  test('that is down is waited for', async () => {
    const { url, servers } = await stoppedAfterTest(startCluster());
    const running = await halfSpentRun(url, 'b');
    await servers[0].call('CLUSTER', 'DELSLOTS', 0);
    await untilItSays(servers[0], ['CLUSTER', 'INFO'], /cluster_state:fail/);
    await running.untilItWaits();
    await servers[0].call('CLUSTER', 'ADDSLOTS', 0);
    await running.expectRest();
  });

  test('outlives the node that was given, when its replica takes over', async () => {
    const { url, servers } = await stoppedAfterTest(startCluster({ hasReplica: true }));
    const running = await halfSpentRun(url, 'b');
    await eventually(async () => (await servers[3].call('DBSIZE')) === 2);
    await servers[0].crash();
    await running.expectRest();
    expect(await usedIn(servers[1].url)).toEqual({ b: 2 });
  });
});
