// Samples of each stored format, as its first version wrote them. Never write one again: add the next version's.
import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import Database from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import { chargesFor } from '../../src/limiter/counter.js';
import { openRedis } from '../../src/stores/redis.js';
import { openSqlite } from '../../src/stores/sqlite.js';
import { systemClock } from '../../src/support/clock.js';
import { sandbox } from '../support/cli.js';
import { isInstalled, startRedis } from '../support/services.js';
import { limitsOf } from '../support/simulation.js';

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

test.skipIf(!isInstalled('redis-server'))('Redis keys of version 1 open with their history', async () => {
  const { url, stop } = await startRedis();
  onTestFinished(stop);
  const client = new Redis(url);
  await client
    .pipeline(
      JSON.parse(sample('redis-v1.json'), (_, value) => (value.base64 ? Buffer.from(value.base64, 'base64') : value)),
    )
    .exec();
  client.disconnect();
  await expectHistory(await openRedis(url, { clock: systemClock, storeNow }));
});

test('a journal of version 1 still knows its jobs', async () => {
  const box = sandbox({ journal: sample('journal-v1.txt') });
  const { stderr } = await box.run('run --dry-run --resume journal -o out/{#}', sample('journal-v1-jobs.txt'));
  expect(stderr).toContain('0 jobs, no limit holds them back; 3 done already');
});
