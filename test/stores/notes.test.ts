import { Redis } from 'ioredis';
import Database from 'libsql';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MemoryStore } from '../../src/stores/memory.js';
import { openRedis } from '../../src/stores/redis.js';
import { openSqlite } from '../../src/stores/sqlite.js';
import { systemClock } from '../../src/support/clock.js';
import { sandbox } from '../support/cli.js';
import { isInstalled, startRedis } from '../support/services.js';

/** `held` counts the notes that are stored, expired or not. */
async function setUp(kind) {
  const [time, path] = [{ now: 1e12 }, sandbox().path('db')];
  const redis = kind === 'redis' ? await startRedis() : undefined;
  const client = redis && new Redis(redis.url);
  const open = () =>
    redis
      ? openRedis(redis.url, { clock: systemClock, storeNow: () => time.now })
      : openSqlite(path, systemClock, () => time.now);
  const database = await open();
  onTestFinished(async () => {
    await database.close();
    client?.disconnect();
    await redis?.stop();
  });
  const held = () =>
    client?.hlen('throttle:v1:{api}:notes1:t') ??
    new Database(path).prepare('SELECT count(*) FROM notes1').raw().get()[0];
  return { time, path, open, database, held, notes: database.store('api').notes };
}

for (const kind of ['sqlite', 'redis']) {
  describe.skipIf(kind === 'redis' && !isInstalled('redis-server'))(kind, () => {
    test('a write replaces the note of its budget, topic and key', async () => {
      const { time, database, notes } = await setUp(kind);
      expect(await notes.read('t')).toEqual([]);
      await notes.write('t', 'a', '1', 1000);
      await notes.write('t', 'b', ' "é"\n', Number.POSITIVE_INFINITY);
      await notes.write('u}:tally:*%', '', '', 1000);
      await database.store('other').notes.write('t', 'a', '3', 1000);
      time.now += 10.5;
      await notes.write('t', 'a', '2', 1000);
      const expected = [
        { topic: 't', key: 'b', text: ' "é"\n', ageMs: 10.5 },
        { topic: 't', key: 'a', text: '2', ageMs: 0 },
      ];
      expect(await notes.read('t')).toEqual(expected);
      expect(await database.snapshot('api')).toMatchObject({
        counters: [],
        notes: [...expected, { topic: 'u}:tally:*%', key: '', text: '', ageMs: 10.5 }],
      });
    });

    test('an expired note is not returned, and is cleaned up', async () => {
      const { time, notes, held } = await setUp(kind);
      await notes.write('t', 'a', '1', 1000);
      time.now += 1000;
      expect(await notes.read('t')).toEqual([]);
      await notes.write('t', 'b', '1', 1000);
      expect(await held()).toBe(1);
      await notes.write('t', 'b', '1', 0);
      expect(await held()).toBe(0);
    });

    test('a topic keeps its newest 64', async () => {
      const { notes } = await setUp(kind);
      const keys = Array.from({ length: 70 }, (_, index) => String(index));
      for (const key of [...keys, '6', 'last']) await notes.write('t', key, '1', 1000);
      expect((await notes.read('t')).map(({ key }) => key)).toEqual([...keys.slice(8), '6', 'last']);
    });

    test('a budget of notes alone is listed, and reset forgets it', async () => {
      const { database, notes } = await setUp(kind);
      await notes.write('t', 'a', '1', 1000);
      expect(await database.names()).toEqual(['api']);
      expect([await database.reset('api'), await database.reset('api')]).toEqual([true, false]);
      expect([await database.names(), await notes.read('t')]).toEqual([[], []]);
    });

    test('a write just before closing arrives, though the file is locked', async () => {
      const { open, path, notes } = await setUp(kind);
      const store = (await open()).store('api');
      const holder = new Database(path);
      holder.exec('BEGIN IMMEDIATE');
      const ended = Promise.all([store.notes.write('t', 'a', '1', 1000), store.close()]);
      holder.exec('COMMIT');
      await ended;
      expect(await notes.read('t')).toHaveLength(1);
    });
  });
}

test('memory has no notes', () => {
  expect(new MemoryStore(systemClock).notes).toBeUndefined();
});
