import { chmodSync, readFileSync, statSync } from 'node:fs';
import { Redis } from 'ioredis';
import Database from 'libsql';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openRedis } from '../../src/stores/redis.js';
import { systemClock } from '../../src/support/clock.js';
import { eventually, lines, sandbox, serve, serveStrictly } from '../support/cli.js';
import { freePort, isInstalled, startRedis } from '../support/services.js';

const hasRedis = isInstalled('redis-server');

async function redis(...args) {
  const service = await startRedis(...args);
  onTestFinished(service.stop);
  return service;
}

for (const kind of ['SQLite', 'Redis']) {
  describe.skipIf(kind === 'Redis' && !hasRedis)(kind, () => {
    const storeFlag = async () => `--store ${kind === 'Redis' ? (await redis()).url : 'new/store.db'}`;

    test('of 20 racing processes, exactly 5 run', async () => {
      const [box, store] = [sandbox(), await storeFlag()];
      const results = await Promise.all(
        Array.from({ length: 20 }, () => box.run(`exec ${store} --limit 5/h --on-limit fail -- echo ran`)),
      );
      expect(results.map(({ code, stdout }) => `${code} ${stdout}`).sort()).toEqual([
        ...Array(5).fill('0 ran\n'),
        ...Array(15).fill('75 '),
      ]);
    });

    test('three processes keep to one limit', async () => {
      const [box, store, server] = [sandbox(), await storeFlag(), await serveStrictly({ limit: 6, windowMs: 500 })];
      await Promise.all(
        [1, 2, 3].map(() =>
          box.run(
            `fetch ${store} --limit 6/500ms --margin 1s --retries 0`,
            lines(6, () => server.url),
          ),
        ),
      );
      expect(server.score()).toMatchObject({ accepted: 18, refused: 0 });
    });

    test('after kill -9, status knows every permit, and reset forgets them', async () => {
      const [box, store, { url, seen }] = [sandbox(), await storeFlag(), await serve(() => undefined)];
      const running = box.start(`fetch ${store} --name api --limit 3/h,label=hourly`, { input: lines(5, () => url) });
      await eventually(() => seen.length === 3);
      running.child.kill('SIGKILL');
      const { budgets } = JSON.parse((await box.run(`status ${store} --json`)).stdout);
      expect(budgets).toMatchObject([{ name: 'api', limits: [{ label: 'hourly', used: 3, remaining: 0 }] }]);
      expect(budgets[0].limits[0].nextStartInMs).toBeGreaterThan(3_400_000);
      await box.run(`reset api ${store}`);
      expect((await box.run(`wait ${store} --name api --limit 3/h,label=hourly --on-limit fail`)).code).toBe(0);
    });

    test('a pause that one run learns holds for the next', async () => {
      const [box, store] = [sandbox(), await storeFlag()];
      const { url, seen } = await serve((_, response) => response.writeHead(429, { 'retry-after': '600' }).end());
      const codes = [
        (await box.run(`fetch ${store} --max-wait 1s ${url}`)).code,
        (await box.run(`fetch ${store} --max-wait 1s ${url}`)).code,
      ];
      expect([codes, seen.length]).toEqual([[75, 75], 1]);
    });
  });
}

describe('a SQLite file', () => {
  test("is its owner's alone, in WAL mode, with a version", async () => {
    const box = sandbox();
    await box.run('wait --rate 1/s');
    const path = box.path('state/throttle/budgets.db');
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(new Database(path).prepare('SELECT * FROM pragma_journal_mode, pragma_user_version').raw().get()).toEqual([
      'wal',
      1,
    ]);
  });

  test('loses its expired rows', async () => {
    const box = sandbox();
    await box.run(
      'run --store db --limit 1/1ms,per=n --margin 0 -- true',
      lines(5, (n) => `{"n":${n}}`),
    );
    await box.run('wait --store db --limit 1/h');
    expect(
      new Database(box.path('db'))
        .prepare('SELECT count(*) FROM counters UNION ALL SELECT count(*) FROM starts')
        .raw()
        .all(),
    ).toEqual([[1], [1]]);
  });

  test.each([
    [
      'corrupt',
      (box) => box.write('db', 'not a database, though long enough to look like one'.repeat(50)),
      'Move it away',
    ],
    [
      'read-only',
      (box) => box.run('wait --store db --rate 9/s').then(() => chmodSync(box.path('db'), 0o400)),
      'read-only',
    ],
    ['of a newer version', (box) => new Database(box.path('db')).exec('PRAGMA user_version = 2'), 'Upgrade throttle'],
    ["another program's", (box) => new Database(box.path('db')).exec('CREATE TABLE theirs (a)'), 'a path of its own'],
  ])('that is %s exits 3, untouched, and nothing runs', async (_, make, fix) => {
    const box = sandbox();
    await make(box);
    const before = readFileSync(box.path('db'));
    const { code, stdout, stderr } = await box.run('exec --store db --rate 9/s -- echo ran');
    expect([code, stdout, stderr.includes('/db'), stderr.includes(fix)]).toEqual([3, '', true, true]);
    expect(readFileSync(box.path('db')).equals(before)).toBe(true);
  });
});

test('Redis down at the start exits 3, naming the address without its password', async () => {
  const port = await freePort();
  const { code, stdout, stderr } = await sandbox().run(
    `exec --rate 1/s --store redis://:sekret@127.0.0.1:${port} -- echo ran`,
  );
  expect([code, stdout, stderr.includes(`redis://127.0.0.1:${port}`), stderr.includes('sekret')]).toEqual([
    3,
    '',
    true,
    false,
  ]);
});

describe.skipIf(!hasRedis)('Redis', () => {
  test('keys have a version, one hash slot and an expiry', async () => {
    const { url } = await redis();
    await sandbox().run(`wait --store ${url} --name api --rate 1/h`);
    const client = new Redis(url);
    onTestFinished(() => client.disconnect());
    const keys = await client.keys('*');
    expect(keys).toHaveLength(3);
    for (const key of keys)
      expect([key.startsWith('throttle:v1:{api}:'), (await client.pttl(key)) > 0]).toEqual([true, true]);
  });

  test('a restart pauses the run, which then goes on', async () => {
    const first = await redis();
    const running = sandbox().start(`run --store ${first.url} --limit 99/h`);
    running.child.stdin.write('echo before\n');
    await eventually(() => running.stdout !== '');
    await first.stop();
    running.child.stdin.end('echo after\n');
    await eventually(() => running.stderr.includes('lost the store'));
    expect(running.stdout).toBe('before\n');
    await redis(first.port);
    expect(await running.ended).toMatchObject({ code: 0, stdout: 'before\nafter\n' });
  });

  test('one that stays away is an error, and never a permit', async () => {
    const service = await redis();
    const store = (await openRedis(service.url, { clock: systemClock, reconnectForMs: 300 })).store('n');
    await service.stop();
    await expect(store.transact({ charges: [], corrections: [], pauses: [] })).rejects.toThrow(
      'was not back within 0.3s',
    );
    await store.close();
  });
});
