import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import Database from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import { chargesFor } from '../../src/limiter/counter.js';
import { parseLimit } from '../../src/limiter/limit.js';
import { openRedis } from '../../src/stores/redis.js';
import { LUA_WINDOW_END } from '../../src/stores/redis-calendar.js';
import { openSqlite } from '../../src/stores/sqlite.js';
import { calendarWindowEnd, offsetsAround } from '../../src/support/calendar.js';
import { systemClock } from '../../src/support/clock.js';
import { sandbox } from '../support/cli.js';
import { isInstalled, startRedis } from '../support/services.js';

const withRedis = test.skipIf(!isInstalled('redis-server'));
const sample = (name) => readFileSync(new URL(`formats/${name}`, import.meta.url), 'utf8');
/** The samples have two starts: one an hour, and one a second before this midnight in Kolkata. */
const MIDNIGHT = Date.parse('2026-01-01T18:30Z');

async function redis() {
  const { url, stop } = await startRedis();
  const client = new Redis(url);
  onTestFinished(() => {
    client.disconnect();
    return stop();
  });
  return { url, client };
}

async function expectHistory(open) {
  let now;
  const database = await open(() => now);
  onTestFinished(() => database.close());
  const charges = chargesFor(parseLimit('limit', '2/day,calendar=Asia/Kolkata'), '', 1, {});
  const waits = [];
  for (now of [MIDNIGHT, MIDNIGHT + 2000, MIDNIGHT + 2000])
    waits.push((await database.store('api').transact({ charges, corrections: [], pauses: [] })).readings[0].waitMs);
  expect(waits).toEqual([2000, 0, 86_400_000]);
  const [{ tally }] = (await database.snapshot('api')).counters;
  expect(tally.counter).toEqual(charges[0].counter);
}

test('a calendar in a SQLite store opens with its history', async () => {
  const path = sandbox().path('db');
  new Database(path).exec(sample('store-v1-calendar.sql'));
  await expectHistory((storeNow) => openSqlite(path, systemClock, storeNow));
});

withRedis('a calendar in Redis opens with its history', async () => {
  const { url, client } = await redis();
  for (const [, key, { base64 }] of JSON.parse(sample('redis-v1-calendar.json')))
    await client.set(key, Buffer.from(base64, 'base64'));
  await expectHistory((storeNow) => openRedis(url, { clock: systemClock, storeNow }));
});

withRedis('property: Lua ends each window where Node does, above all as the clocks change', async () => {
  const { client } = await redis();
  const script = `${LUA_WINDOW_END} return windowEnd(ARGV[1], cjson.decode(ARGV[2]), tonumber(ARGV[3]))`;
  const zones = [
    'UTC',
    'America/Santiago',
    'America/Havana',
    'Australia/Lord_Howe',
    'Africa/Casablanca',
    'Pacific/Chatham',
  ];
  const away = fc.tuple(fc.integer({ min: -60, max: 60 }), fc.constantFrom(1, 60_000, 1_800_000, 86_400_000));
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...zones), fc.nat(), away, async (zone, index, [steps, stepMs]) => {
      const offsets = offsetsAround(zone, Date.UTC(2024, 0, 1));
      const changes = offsets.map(([from]) => from).filter((from) => new Date(from).getUTCFullYear() === 2024);
      const at = [...changes, Date.UTC(2024, 2, 1)][index % (changes.length + 1)] + steps * stepMs;
      for (const unit of ['minute', 'hour', 'day', 'month'])
        expect(await client.eval(script, 0, unit, JSON.stringify(offsets), at)).toBe(calendarWindowEnd(unit, zone, at));
    }),
  );
});
