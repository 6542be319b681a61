import TinyQueue from 'tinyqueue';
import { decide, type Ledger, type Request } from '../limiter/decide.js';
import { decideLease, type LeaseAnswer, type LeaseRecord, type LeaseRequest } from '../limiter/leases.js';
import type { Answer, Snapshot, Store } from '../limiter/store.js';
import type { Log, Tally } from '../limiter/tally.js';
import type { Cancel, Clock } from '../support/clock.js';
import { MemoryLog } from './memory-log.js';

interface Entry {
  id: string;
  tally?: Tally;
  log: MemoryLog;
  expiresAt: number;
  /** When the next sweep looks at this entry. That may be before `expiresAt`, if the entry has been extended since. */
  sweepAt?: number;
}

const SWEEP_EVERY_MS = 1000;

/** Keeps counters' tallies and logs in memory, and deletes them when they expire. */
export class MemoryLedger implements Ledger {
  now = 0;
  private readonly entries = new Map<string, Entry>();
  private readonly expiries = new TinyQueue<Entry>([], (a, b) => (a.sweepAt ?? 0) - (b.sweepAt ?? 0));

  static from({ now, counters }: Snapshot): MemoryLedger {
    const ledger = new MemoryLedger();
    ledger.now = now;
    for (const { tally, log } of counters) {
      for (const [at, cost] of log) ledger.log(tally.counter.id).add(at, cost);
      ledger.save(tally, Number.POSITIVE_INFINITY);
    }
    return ledger;
  }

  get size(): number {
    return this.entries.size;
  }

  get nextSweepAt(): number | undefined {
    return this.expiries.peek()?.sweepAt;
  }

  load(id: string): Tally | undefined {
    const entry = this.entries.get(id);
    if (!entry?.tally || entry.expiresAt > this.now) return entry?.tally;
    entry.log = new MemoryLog();
    return undefined;
  }

  save(tally: Tally, keepMs: number): void {
    const entry = this.entry(tally.counter.id);
    entry.tally = tally;
    entry.expiresAt = this.now + keepMs;
    if (entry.sweepAt === undefined) this.schedule(entry);
  }

  log(id: string): Log {
    return this.entry(id).log;
  }

  sweep(): void {
    while ((this.nextSweepAt ?? Number.POSITIVE_INFINITY) <= this.now) {
      const entry = this.expiries.pop() as Entry;
      if (entry.expiresAt > this.now) this.schedule(entry);
      else this.entries.delete(entry.id);
    }
  }

  private schedule(entry: Entry): void {
    entry.sweepAt = entry.expiresAt;
    this.expiries.push(entry);
  }

  private entry(id: string): Entry {
    let entry = this.entries.get(id);
    if (!entry) {
      entry = { id, log: new MemoryLog(), expiresAt: 0 };
      this.entries.set(id, entry);
    }
    return entry;
  }
}

/** The default store: a budget in memory, which lasts as long as the process. */
export class MemoryStore implements Store {
  readonly shared = false;
  readonly ledger = new MemoryLedger();
  private leases: LeaseRecord[] = [];
  private cancelSweep: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  transact(request: Request): Answer {
    this.sweep();
    const { blockedBy, readings, now } = decide(this.ledger, request, this.ledger.now);
    this.sweepWhenIdle();
    return { blockedBy, readings, now, localAt: now };
  }

  lease(request: LeaseRequest): LeaseAnswer {
    const { answer, records } = decideLease(this.leases, request, this.clock.now());
    this.leases = records;
    return answer;
  }

  async close(): Promise<void> {
    this.cancelSweep?.();
  }

  private sweep(): void {
    this.ledger.now = this.clock.now();
    this.ledger.sweep();
  }

  /** Schedules a sweep, so that memory is freed even if no more requests come. */
  private sweepWhenIdle(): void {
    const due = this.ledger.nextSweepAt;
    if (this.cancelSweep || due === undefined) return;
    const onDue = (): void => {
      this.cancelSweep = undefined;
      this.sweep();
      this.sweepWhenIdle();
    };
    this.cancelSweep = this.clock.at(Math.max(due, this.ledger.now + SWEEP_EVERY_MS), onDue, { background: true });
  }
}
