// Samples of each stored format, as its first version wrote them. Never write one again: add the next version's.
import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import Database from 'libsql';
import { describe, expect, onTestFinished, test } from 'vitest';
import { httpTask } from '../../src/job/http-task.js';
import { NO_FIELDS } from '../../src/job/job.js';
import { chargesFor } from '../../src/limiter/counter.js';
import { identityOf } from '../../src/output/job-identity.js';
import { Journal } from '../../src/output/journal.js';
import { openRedis } from '../../src/stores/redis.js';
import { openSqlite } from '../../src/stores/sqlite.js';
import { systemClock } from '../../src/support/clock.js';
import { sandbox } from '../support/cli.js';
import { isInstalled, startRedis } from '../support/services.js';
import { limitsOf } from '../support/simulation.js';
import { answersAfter, writeHistory } from './every-kind.js';

const sample = (name) => readFileSync(new URL(`formats/${name}`, import.meta.url), 'utf8');
/** The samples have two starts, made a minute before this. */
const storeNow = () => Date.UTC(2026, 0, 1, 0, 1);

async function expectHistory(database) {
  onTestFinished(() => database.close());
  const limits = limitsOf({ rate: '2/h', burst: 2, limit: ['2/day,fixed', '1/h,bucket=2'], per: 'host' });
  const charges = limits.flatMap((limit) => chargesFor(limit, 'api.test', 1, { marginMs: 0 }));
  const { readings } = await database.store('api').transact({ charges, corrections: [], pauses: [] });
  expect(readings.map(({ waitMs }) => Math.round(waitMs / 60_000))).toEqual([29, 59, 1439, 59]);
}

test('a SQLite store of version 1 opens with its history', async () => {
  const path = sandbox().path('db');
  new Database(path).exec(sample('store-v1.sql'));
  await expectHistory(await openSqlite(path, systemClock, storeNow));
});

async function redisWith(name) {
  const { url, stop } = await startRedis();
  const client = new Redis(url);
  onTestFinished(() => {
    client.disconnect();
    return stop();
  });
  await client
    .pipeline(JSON.parse(sample(name), (_, value) => (value.base64 ? Buffer.from(value.base64, 'base64') : value)))
    .exec();
  return { url, client };
}

test.skipIf(!isInstalled('redis-server'))('Redis keys of version 1 open with their history', async () => {
  const { url } = await redisWith('redis-v1.json');
  await expectHistory(await openRedis(url, { clock: systemClock, storeNow }));
});

test('a journal of version 1 still knows its jobs', async () => {
  const box = sandbox({ journal: sample('journal-v1.txt') });
  const { stderr } = await box.run('run --dry-run --resume journal -o out/{#}', sample('journal-v1-jobs.txt'));
  expect(stderr).toContain('0 jobs, no limit holds them back; 3 done already');
});

describe.each(['journal-v1-1b11705.txt', 'journal-v2.txt'])('%s', (name) => {
  test.each(JSON.parse(sample('journal-rows-runs.json')))('knows %s', async (args, input) => {
    const { stderr } = await sandbox({ journal: sample(name) }).run(`${args} --dry-run --resume journal`, input);
    expect(stderr).toMatch(/: 0 jobs, no limit holds them back; .*\d done already\n/);
  });
});

test('a journal of version 2 knows which row is done, and which POST may have taken effect', async () => {
  const box = sandbox({ journal: sample('journal-v2.txt') });
  const [[args]] = JSON.parse(sample('journal-rows-runs.json'));
  expect((await box.run(`${args} --dry-run --resume journal`, 'name,k\nbob,x\ncy,x\n')).stderr).toMatch(
    /1 job,.*1 done/,
  );
  const { earlier } = await Journal.open(box.path('journal'), { readOnly: true, tellsRowsApart: false });
  const isUnsettled = (path) =>
    earlier.isUnsettled(identityOf({ task: httpTask('POST', `http://127.0.0.1:18471${path}`), fields: NO_FIELDS }, {}));
  expect(['/no', '/lost'].map(isUnsettled)).toEqual([false, true]);
});

test('a journal of version 1 becomes one of version 2 with the first line that needs it, and keeps its lines', async () => {
  const [before, box] = [sample('journal-v1-1b11705.txt'), sandbox()];
  box.write('journal', before);
  await box.run('run --resume journal', 'true\n');
  expect(box.read('journal').startsWith(before)).toBe(true);
  await box.run('run --json --resume journal -- echo', 'a\n');
  expect(box.read('journal').startsWith(before.replace('journal 1', 'journal 2'))).toBe(true);
});

describe('what the first release stored, for every kind of limit and job', () => {
  const answers = sample('answers-v1-every-kind.txt').trim().split('\n');

  test('SQLite gives the same answers, and the same history is stored alike today', async () => {
    const [path, time] = [sandbox().path('db'), { now: 0 }];
    const file = new Database(path);
    file.exec(sample('store-v1-every-kind.sql'));
    const database = await openSqlite(path, systemClock, () => time.now);
    onTestFinished(() => database.close());
    const stored = (name) => [
      file
        .prepare('SELECT tally, expires_at FROM counters WHERE name = ? ORDER BY id')
        .all(name)
        .map((row) => [JSON.parse(row.tally), row.expires_at]),
      file.prepare('SELECT id, at, cost, copies FROM starts WHERE name = ? ORDER BY id, at').all(name),
    ];
    await writeHistory(database.store('today'), time);
    expect(stored('today')).toEqual(stored('api'));
    expect(await answersAfter(database.store('api'), time)).toEqual(answers);
  });

  test.skipIf(!isInstalled('redis-server'))('and so does Redis', async () => {
    const [{ url, client }, time] = [await redisWith('redis-v1-every-kind.json'), { now: 0 }];
    const database = await openRedis(url, { clock: systemClock, storeNow: () => time.now });
    onTestFinished(() => database.close());
    const read = `if redis.call('TYPE', KEYS[1]).ok == 'zset' then return cjson.encode(redis.call('ZRANGE', KEYS[1], 0, -1)) end
      return cjson.encode(cmsgpack.unpack(redis.call('GET', KEYS[1])))`;
    const stored = async (name) => {
      const keys = (await client.keys(`throttle:v1:{${name}}:*`)).sort();
      return Promise.all(keys.map(async (key) => [key.split('}')[1], JSON.parse(await client.eval(read, 1, key))]));
    };
    await writeHistory(database.store('today'), time);
    expect(await stored('today')).toEqual(await stored('api'));
    expect(await answersAfter(database.store('api'), time)).toEqual(answers);
  });

  test.each(JSON.parse(sample('journal-v1-every-kind-runs.json')))('the journal knows %s', async (args, input) => {
    const box = sandbox({ journal: sample('journal-v1-every-kind.txt') });
    const { stderr } = await box.run(args.replace(/^\w+/, '$& --dry-run --resume journal'), input);
    expect(stderr).toMatch(/: 0 jobs, no limit holds them back; \d done already\n/);
  });
});

describe('notes of version 1', () => {
  const topic = '{a} 100%';

  async function expectNotes(database, time) {
    onTestFinished(() => database.close());
    const { notes } = database.store('today');
    await notes.write(topic, 'gone', '{}', 1000);
    await notes.write(topic, 'kept', '{"left": 7}', 3_600_000);
    time.now = storeNow();
    expect((await database.snapshot('api')).notes).toEqual([
      { topic, key: 'kept', text: '{"left": 7}', ageMs: 60_000 },
    ]);
  }

  test('SQLite reads them, and stores them alike today', async () => {
    const [path, time] = [sandbox().path('db'), { now: Date.UTC(2026, 0, 1) }];
    const file = new Database(path);
    file.exec(sample('store-v1.sql') + sample('notes-v1.sql'));
    await expectNotes(await openSqlite(path, systemClock, () => time.now), time);
    const stored = (name) =>
      file
        .prepare('SELECT * FROM notes1 WHERE name = ?')
        .raw()
        .all(name)
        .map((row) => row.slice(1));
    expect(stored('today')).toEqual(stored('api'));
  });

  test.skipIf(!isInstalled('redis-server'))('and so does Redis', async () => {
    const [{ url, client }, time] = [await redisWith('notes-v1.json'), { now: Date.UTC(2026, 0, 1) }];
    await expectNotes(await openRedis(url, { clock: systemClock, storeNow: () => time.now }), time);
    const stored = (name) => client.hgetall(`throttle:v1:{${name}}:notes1:{a%7D 100%25`);
    expect(await stored('today')).toEqual(await stored('api'));
  });

  test('a SQLite store of version 1 gains their table, and keeps its version and history', async () => {
    const path = sandbox().path('db');
    const file = new Database(path);
    file.exec(sample('store-v1.sql'));
    const database = await openSqlite(path, systemClock, storeNow);
    await database.store('api').notes.write('topic', 'key', '1', 1000);
    expect(file.prepare('PRAGMA user_version').raw().get()).toEqual([1]);
    await expectHistory(database);
  });
});

describe('leases of version 1', () => {
  const state = { owner: 'p', host: 'ci 1', pid: 7, slots: 2, held: 2, serial: 5 };

  async function expectLeases(database) {
    await database.store('today').lease({ ...state, wants: true, hasRecord: true });
    expect((await database.snapshot('api')).leases).toEqual([
      { ...state, ticket: 1, seenAt: storeNow(), restoredAt: storeNow() },
    ]);
  }

  test('SQLite reads them, and stores them alike today', async () => {
    const path = sandbox().path('db');
    const file = new Database(path);
    file.exec(sample('store-v1.sql') + sample('leases-v1.sql'));
    const database = await openSqlite(path, systemClock, storeNow);
    await expectLeases(database);
    const stored = (name) => file.prepare('SELECT owner, record, seen_at FROM leases1 WHERE name = ?').raw().all(name);
    expect(stored('today')).toEqual(stored('api'));
    await expectHistory(database);
  });

  test.skipIf(!isInstalled('redis-server'))('and so does Redis', async () => {
    const { url, client } = await redisWith('leases-v1.json');
    const database = await openRedis(url, { clock: systemClock, storeNow });
    onTestFinished(() => database.close());
    await expectLeases(database);
    const stored = (name) => client.hgetall(`throttle:v1:{${name}}:leases1`);
    expect(await stored('today')).toEqual(await stored('api'));
  });

  test('a SQLite store of version 1 gains their table, and keeps its version and history', async () => {
    const path = sandbox().path('db');
    const file = new Database(path);
    file.exec(sample('store-v1.sql'));
    const database = await openSqlite(path, systemClock, storeNow);
    await database.store('api').lease({ ...state, wants: false, hasRecord: false });
    expect(file.prepare('PRAGMA user_version').raw().get()).toEqual([1]);
    await expectHistory(database);
  });
});
