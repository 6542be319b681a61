import { setTimeout as sleep } from 'node:timers/promises';
import { Redis, ReplyError } from 'ioredis';
import type { Reading, Request } from '../limiter/decide.js';
import { emptyTally, fromStored, toStored } from '../limiter/kinds.js';
import type { Answer, Database, Note, Notes, Snapshot, Store } from '../limiter/store.js';
import type { Clock } from '../support/clock.js';
import { causeOf, FatalError, UsageError } from '../support/errors.js';
import { NOTES_PART, type NoteRow, READ_NOTES_SCRIPT, WRITE_NOTE_SCRIPT } from './redis-notes.js';
import { DECIDE_SCRIPT, READ_SCRIPT } from './redis-script.js';
import { Underway } from './underway.js';

/** The 1 is the format's version. */
const PREFIX = 'throttle:v1:';
const ANSWER_TIMEOUT_MS = 5000;
const RECONNECT_EVERY_MS = 200;

export interface RedisOptions {
  clock: Clock;
  /** Told when the connection is lost, and when it is back. */
  onNotice?(message: string): void;
  reconnectForMs?: number;
  /** Stands in for Redis's clock in tests. */
  storeNow?(): number;
}

interface Scripted extends Redis {
  decide(keyCount: number, keys: string[], ...values: string[]): Promise<string[]>;
  read(keyCount: 2, keys: string[]): Promise<[string, Array<[string, string]>, string[]] | null>;
  readNotes(keyCount: 1, key: string, ...values: string[]): Promise<NoteRow[]>;
  writeNote(keyCount: 1, key: string, ...values: string[]): Promise<null>;
}

/** The braces put all keys of a budget into one hash slot. Encoding keeps braces and globs out of the name. */
function budgetPrefix(name: string): string {
  return `${PREFIX}{${encodeURIComponent(name).replaceAll('*', '%2A')}}:`;
}

function keysOf(name: string, id: string): string[] {
  return [`${budgetPrefix(name)}tally:${id}`, `${budgetPrefix(name)}log:${id}`];
}

function notesKey(name: string, topic: string): string {
  return `${budgetPrefix(name)}${NOTES_PART}${topic.replace(/[%}]/g, encodeURIComponent)}`;
}

class RedisDatabase implements Database {
  private readonly redis: Scripted;
  private readonly writes = new Underway();
  private lastError: unknown;
  private closed = false;

  constructor(
    url: string,
    readonly location: string,
    private readonly options: RedisOptions,
  ) {
    // `withConnection` does the retrying, so that no command is sent late without our knowing.
    this.redis = new Redis(url, {
      lazyConnect: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      retryStrategy: (): null => null,
      connectTimeout: ANSWER_TIMEOUT_MS,
      commandTimeout: ANSWER_TIMEOUT_MS,
      disconnectTimeout: 100,
      scripts: {
        decide: { lua: DECIDE_SCRIPT },
        read: { lua: READ_SCRIPT },
        readNotes: { lua: READ_NOTES_SCRIPT },
        writeNote: { lua: WRITE_NOTE_SCRIPT },
      },
    }) as Scripted;
    this.redis.on('error', (error: unknown) => {
      this.lastError = error;
    });
  }

  async connect(): Promise<void> {
    try {
      await this.redis.connect();
      // ioredis goes on in database 0 when it can't select the one asked for.
      if (this.lastError) throw this.lastError;
    } catch (error) {
      this.redis.disconnect();
      const cause = causeOf(this.lastError ?? error).replace(/\.$/, '');
      const fix = /WRONGPASS|NOAUTH/.test(cause)
        ? 'Correct the password in --store'
        : 'Start Redis, or correct the address in --store';
      throw new FatalError(`can't reach the store ${this.location}: ${cause}. ${fix}.`);
    }
  }

  store(name: string): Store {
    const transact = (request: Request): Promise<Answer> =>
      this.withConnection(async () => {
        const keys = [...request.corrections, ...request.pauses, ...request.charges].flatMap(({ counter }) =>
          keysOf(name, counter.id),
        );
        const json = JSON.stringify(request);
        const localAt = this.options.clock.now();
        const [blockedBy = -1, now = 0, ...numbers] = (
          await this.redis.decide(keys.length, keys, json, ...this.fakeNow())
        ).map(Number);
        const readings = request.charges.map((): Reading => {
          const [waitMs = 0, used = 0, resetMs = 0, counterNow = 0, mark = 0] = numbers.splice(0, 5);
          return { waitMs, used, resetMs, now: counterNow, mark };
        });
        return { blockedBy, readings, now, localAt };
      });
    const notes: Notes = {
      read: (topic: string) => this.readNotes(name, topic),
      write: async (topic: string, key: string, text: string, keepMs: number): Promise<void> => {
        const values = [key, text, String(Math.min(keepMs, Number.MAX_SAFE_INTEGER))];
        await this.writes.add(
          this.withConnection(() => this.redis.writeNote(1, notesKey(name, topic), ...values, ...this.fakeNow())),
        );
      },
    };
    return { shared: true, notes, transact, close: () => this.close() };
  }

  async names(): Promise<string[]> {
    const keys = await this.keysLike(`${PREFIX}{*}:`);
    return [...new Set(keys.map((key) => decodeURIComponent(key.slice(PREFIX.length + 1, key.indexOf('}')))))].sort();
  }

  async snapshot(name: string): Promise<Snapshot> {
    const prefix = `${budgetPrefix(name)}tally:`;
    const keys = await this.keysLike(budgetPrefix(name));
    const after = (start: string): string[] =>
      keys.filter((key) => key.startsWith(start)).map((key) => key.slice(start.length));
    const ids = after(prefix);
    const topics = after(notesKey(name, '')).map(decodeURIComponent).sort();
    const notes = (await Promise.all(topics.map((topic) => this.readNotes(name, topic)))).flat();
    return this.withConnection(async () => {
      const replies = await Promise.all(ids.map((id) => this.redis.read(2, keysOf(name, id))));
      const [seconds, microseconds] = await this.redis.time();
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
      return { now, counters, notes };
    });
  }

  async reset(name: string): Promise<boolean> {
    const keys = await this.keysLike(budgetPrefix(name));
    await this.withConnection(() => Promise.all(keys.map((key) => this.redis.unlink(key))));
    return keys.length > 0;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.writes.ended();
    // Commands are answered in order, so this lets a pause that was just sent arrive.
    if (this.redis.status === 'ready') await this.redis.ping().catch(() => undefined);
    this.redis.disconnect();
  }

  private fakeNow(): string[] {
    return this.options.storeNow ? [String(this.options.storeNow())] : [];
  }

  private async readNotes(name: string, topic: string): Promise<Note[]> {
    const rows = await this.withConnection(() => this.redis.readNotes(1, notesKey(name, topic), ...this.fakeNow()));
    return rows.map(([key, text, ageMs]) => ({ topic, key, text, ageMs: Number(ageMs) }));
  }

  private keysLike(prefix: string): Promise<string[]> {
    return this.withConnection(async () => {
      const keys = new Set<string>();
      for await (const page of this.redis.scanStream({ match: `${prefix}*`, count: 1000 })) {
        for (const key of page as string[]) keys.add(key);
      }
      return [...keys];
    });
  }

  /** A step whose answer was lost is sent again. At worst it is charged twice, which is on the safe side. */
  private async withConnection<T>(work: () => Promise<T>): Promise<T> {
    const { clock, onNotice, reconnectForMs = 30_000 } = this.options;
    let lostAt: number | undefined;
    for (;;) {
      try {
        if (this.redis.status === 'end' && !this.closed) await this.redis.connect();
        const result = await work();
        if (lostAt !== undefined) onNotice?.(`the store ${this.location} is back`);
        return result;
      } catch (error) {
        if (error instanceof ReplyError && !/^(LOADING|BUSY|TRYAGAIN|MASTERDOWN)/.test(causeOf(error))) {
          throw new FatalError(
            `the store ${this.location} answered: ${causeOf(error)}. Check that Redis 5 or later takes writes and scripts there.`,
          );
        }
        if (lostAt === undefined && !this.closed)
          onNotice?.(`lost the store ${this.location}: nothing starts until it is back`);
        lostAt ??= clock.now();
        if (this.closed || clock.now() - lostAt >= reconnectForMs) {
          throw new FatalError(
            `lost the store ${this.location}, and it was not back within ${reconnectForMs / 1000}s: ` +
              `${causeOf(this.lastError ?? error)}. Start Redis, and run again.`,
          );
        }
        if (this.redis.status === 'ready') this.redis.disconnect();
        await sleep(RECONNECT_EVERY_MS);
      }
    }
  }
}

export async function openRedis(url: string, options: RedisOptions): Promise<Database> {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^\/?\d*$/.test(parsed.pathname)) {
    throw new UsageError(
      '--store is not a Redis URL. Write redis://[:PASSWORD@]HOST[:PORT][/DB], with the password percent-encoded.',
    );
  }
  const database = new RedisDatabase(url, `${parsed.protocol}//${parsed.host}${parsed.pathname}`, options);
  await database.connect();
  return database;
}
