import type { Reading, Request } from '../limiter/decide.js';
import { emptyTally, fromStored, toStored } from '../limiter/kinds.js';
import { isLive, type LeaseAnswer, type LeaseRequest } from '../limiter/leases.js';
import type { Answer, Database, Note, Notes, Snapshot, Store } from '../limiter/store.js';
import { type ConnectionOptions, RedisConnection } from './redis-connection.js';
import { ANY_BUDGET, budgetOf, budgetPrefix, counterKeys, leasesKey, notesKey } from './redis-keys.js';
import { leaseAnswerOf, leaseRecordsOf } from './redis-leases.js';
import { parseRedisUrl } from './redis-url.js';

export interface RedisOptions extends ConnectionOptions {
  /** Replaces Redis's clock in tests. */
  storeNow?(): number;
}

/**
 * Keeps budgets in Redis, so that processes on several machines can share them. Each step of the limiter is one Lua
 * script.
 */
class RedisDatabase implements Database {
  constructor(
    readonly location: string,
    private readonly connection: RedisConnection,
    private readonly options: RedisOptions,
  ) {}

  store(name: string): Store {
    const transact = (request: Request): Promise<Answer> =>
      this.connection.onOwner(name, async (redis) => {
        const keys = [...request.corrections, ...request.pauses, ...request.charges].flatMap(({ counter }) =>
          [counter, counter.alias].flatMap((each) => (each ? counterKeys(name, each.id) : [])),
        );
        const json = JSON.stringify(request);
        const localAt = this.options.clock.now();
        const reply = await redis.decide(keys.length, keys, json, ...this.fakeNow());
        const [blockedBy = -1, now = 0, ...numbers] = reply.map(Number);
        const readings = request.charges.map((): Reading => {
          const [waitMs = 0, used = 0, resetMs = 0, counterNow = 0, mark = 0] = numbers.splice(0, 5);
          return { waitMs, used, resetMs, now: counterNow, mark };
        });
        return { blockedBy, readings, now, localAt };
      });
    const notes: Notes = {
      read: (topic: string) => this.readNotes(name, topic),
      write: async (topic: string, key: string, text: string, keepMs: number): Promise<void> => {
        const values = [key, text, String(Math.min(keepMs, Number.MAX_SAFE_INTEGER)), ...this.fakeNow()];
        await this.connection.onOwner(name, (redis) => redis.writeNote(1, notesKey(name, topic), ...values));
      },
    };
    const lease = (request: LeaseRequest): Promise<LeaseAnswer> =>
      this.connection
        .onOwner(name, (redis) => redis.lease(1, leasesKey(name), JSON.stringify(request), ...this.fakeNow()))
        .then(leaseAnswerOf);
    return { shared: true, notes, transact, lease, close: () => this.close() };
  }

  async names(): Promise<string[]> {
    return [...new Set((await this.keysOf(undefined)).map(budgetOf))].sort();
  }

  async snapshot(name: string): Promise<Snapshot> {
    const keys = await this.keysOf(name);
    const after = (start: string): string[] =>
      keys.filter((key) => key.startsWith(start)).map((key) => key.slice(start.length));
    const topics = after(notesKey(name, '')).map(decodeURIComponent).sort();
    const notes = (await Promise.all(topics.map((topic) => this.readNotes(name, topic)))).flat();
    const replies = await Promise.all(
      after(counterKeys(name, '')[0]).map((id) =>
        this.connection.onOwner(name, (redis) => redis.read(2, counterKeys(name, id))),
      ),
    );
    const leases = leaseRecordsOf(await this.connection.onOwner(name, (redis) => redis.hgetall(leasesKey(name))));
    const [seconds, microseconds] = await this.connection.onOwner(name, (redis) => redis.time());
    const now = this.options.storeNow?.() ?? Number(seconds) * 1000 + Number(microseconds) / 1000;
    const counters: Snapshot['counters'] = [];
    for (const [counter, numbers, members] of replies.filter((reply) => reply !== null)) {
      const fields = Object.fromEntries(numbers.map(([field, value]) => [field, Number(value)]));
      const log: Array<[number, number]> = [];
      for (let index = 0; index < members.length; index += 2) {
        log.push([Number(members[index + 1]), Number.parseFloat(members[index] ?? '')]);
      }
      counters.push({ tally: fromStored({ ...toStored(emptyTally(JSON.parse(counter), now)), ...fields }), log });
    }
    return { now, counters, notes, leases: leases.filter((record) => isLive(record, now)) };
  }

  async reset(name: string): Promise<boolean> {
    const keys = await this.keysOf(name);
    await Promise.all(keys.map((key) => this.connection.onOwner(name, (redis) => redis.unlink(key))));
    return keys.length > 0;
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  private fakeNow(): string[] {
    return this.options.storeNow ? [String(this.options.storeNow())] : [];
  }

  private async readNotes(name: string, topic: string): Promise<Note[]> {
    const key = notesKey(name, topic);
    const rows = await this.connection.onOwner(name, (redis) => redis.readNotes(1, key, ...this.fakeNow()));
    return rows.map(([key, text, ageMs]) => ({ topic, key, text, ageMs: Number(ageMs) }));
  }

  /**
   * The keys of one budget, or of all. Several nodes are scanned, since a budget has keys on two while its slot is
   * moving.
   */
  private async keysOf(name: string | undefined): Promise<string[]> {
    const match = `${name === undefined ? ANY_BUDGET : budgetPrefix(name)}*`;
    const pages = await this.connection.onEach(name, (redis) => redis.scanStream({ match, count: 1000 }).toArray());
    return [...new Set<string>(pages.flat(2))];
  }
}

export async function openRedis(text: string, options: RedisOptions): Promise<Database> {
  const url = parseRedisUrl(text);
  const connection = new RedisConnection(url, options);
  await connection.connect();
  return new RedisDatabase(url.location, connection, options);
}
