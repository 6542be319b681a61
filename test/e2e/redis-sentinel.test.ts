import { describe, expect, test } from 'vitest';
import { eventually, sandbox } from '../support/cli.js';
import { startWatched, untilItSays } from '../support/redis-groups.js';
import { freePort, isInstalled } from '../support/services.js';
import { halfSpentRun, stoppedAfterTest, usedIn } from '../support/shared-run.js';

const untilCopied = (replica) => eventually(async () => (await replica.call('DBSIZE')) === 2);

describe.skipIf(!isInstalled('redis-server'))('Redis with sentinels', () => {
  test('a primary that dies is waited out, by a run and by one that starts meanwhile', async () => {
    const { url, servers } = await stoppedAfterTest(startWatched());
    const running = await halfSpentRun(url);
    await untilCopied(servers[1]);
    await servers[0].crash();
    const late = sandbox().run(`wait --store ${url} --name late --limit 1/h`);
    await running.expectRest();
    expect((await late).code).toBe(0);
    expect(await usedIn(url)).toEqual({ api: 2, late: 1 });
  });

  test('a primary that was replaced is left, though it still takes writes', async () => {
    const { url, servers, sentinels } = await stoppedAfterTest(startWatched());
    const running = await halfSpentRun(url);
    await untilCopied(servers[1]);
    await sentinels[0].call('SENTINEL', 'FAILOVER', 'main');
    await untilItSays(servers[0], ['CLIENT', 'LIST'], /^(?!.*cmd=eval)/s);
    expect((await servers[0].call('ROLE'))[0]).toBe('master');
    await running.expectRest();
    expect(await usedIn(servers[1].url)).toEqual({ api: 2 });
  });

  test('one sentinel is enough at the start, and none later', async () => {
    const { url, sentinels } = await stoppedAfterTest(startWatched());
    const running = await halfSpentRun(url.replace('//', `//127.0.0.1:${await freePort()},`));
    await sentinels[0].stop();
    await running.expectRest();
    expect(await sandbox().run(`wait --store ${url} --limit 1/h`)).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('Start a sentinel'),
    });
  });

  test.each([
    ['Redis alone', { password: 'se@kret' }, ''],
    ['the sentinels alone', { sentinelPassword: 'se@kret' }, ''],
    ['both', { password: 'se@kret', sentinelPassword: 'se@kret' }, ''],
    ['each its own', { password: 'se@kret', sentinelPassword: 'other' }, '/2?sentinelPassword=other'],
  ])('a password on %s', async (_, passwords, rest) => {
    const [box, { url }] = [sandbox(), await stoppedAfterTest(startWatched(passwords))];
    const wait = (password) => box.run(`wait --limit 1/h --store ${url.replace('//', `//:${password}@`)}${rest}`);
    expect(await wait('se%40kret')).toMatchObject({ code: 0, stderr: '' });
    const { code, stderr } = await wait('mistaken');
    expect([code, stderr.includes('Correct the password'), /mistaken|other/.test(stderr)]).toEqual([3, true, false]);
  });

  test('a wrong master, or the wrong kind of server, exits 3 with the fix', async () => {
    const { url, servers, sentinels } = await stoppedAfterTest(startWatched());
    for (const [store, fix] of [
      [url.replace('main', 'mian'), 'no master named "mian". Correct'],
      [`redis://127.0.0.1:${sentinels[0].port}`, 'write redis+sentinel://'],
      [`redis+sentinel://127.0.0.1:${servers[0].port}/main`, 'It is no sentinel'],
    ]) {
      const result = await sandbox().run(`wait --limit 1/h --store ${store}`);
      expect(result).toMatchObject({ code: 3, stderr: expect.stringContaining(fix) });
    }
  });
});

test.each([
  'redis+sentinel://:sekret@127.0.0.1:1',
  'redis+sentinel://:sekret@127.0.0.1:1,/main',
  'redis+sentinel://:sekret@127.0.0.1:port/main',
  'redis+sentinel://:sekret@127.0.0.1:1/main/x',
  'redis://:sekret%@127.0.0.1:1',
])('%s exits 2 with the right form, and without its password', async (store) => {
  const { code, stderr } = await sandbox().run(`wait --limit 1/h --store ${store}`);
  expect([code, stderr.includes(`Write ${store.split(':')[0]}://`), stderr.includes('sekret')]).toEqual([
    2,
    true,
    false,
  ]);
});
