// The atomic step of the rate limiter, as a pure function of a ledger and a time. The memory and SQLite stores run this
// code. `stores/redis-script.ts` is the same step in Lua: change both together.

import type { Pause } from './algorithms/pause.js';
import { extendPause } from './algorithms/pause.js';
import { epochOffsetMs } from './calendar.js';
import type { Charge, Counter } from './counter.js';
import { algorithmOf, emptyTally } from './kinds.js';
import type { Algorithm, Correction, Log, Tally } from './tally.js';

/** The input of one atomic step of a store. */
export interface Request {
  /** The charges of one start. Either all are applied or none. */
  charges: readonly Charge[];
  corrections: readonly Correction[];
  pauses: ReadonlyArray<{ counter: Counter; waitMs: number }>;
  /**
   * Identifies the asking process, on a budget for which other processes may be waiting too. If it must wait for up to
   * `patienceMs`, it leaves a claim that keeps its place in line.
   */
  claimant?: { owner: string; since?: number; patienceMs: number };
}

/** The state of one charge's counter after the step. */
export interface Reading {
  waitMs: number;
  used: number;
  resetMs: number;
  /** The time on the counter's clock. */
  now: number;
  /** Identifies this start to the algorithm, for a later `Correction`. */
  mark: number;
}

export interface Decision {
  /** The index of the charge with the longest wait, or -1 if all were charged. */
  blockedBy: number;
  readings: Reading[];
  /** The store's clock. */
  now: number;
}

/** The storage that one step reads and writes: a tally and a log for each counter id. */
export interface Ledger {
  load(id: string): Tally | undefined;
  /** Stores a tally, which may be dropped after `keepMs`. */
  save(tally: Tally, keepMs: number): void;
  log(id: string): Log;
}

/** A waiting process renews its claim this often, so a process that died soon loses its place in line. */
export const CLAIM_RENEWAL_MS = 2000;
export const CLAIM_GRACE_MS = 1000;
/**
 * Processes read the same clock with small differences. Only a larger difference counts as the clock being set back.
 */
export const CLOCK_STEP_MS = 50;
/** A shorter wait counts as none. It is near the precision of a time in epoch milliseconds. */
export const NO_WAIT_MS = 0.0005;

interface OpenCounter {
  tally: Tally;
  log: Log;
  algorithm: Algorithm;
  now: number;
}

/** The counter under the id that its stored tally has: its own, or its alias. */
function storedAs(ledger: Ledger, { alias, ...own }: Counter): Counter {
  return alias && !ledger.load(own.id) && ledger.load(alias.id) ? { ...own, ...alias } : own;
}

/** Loads a counter's tally, and brings it up to the present time. */
function open(ledger: Ledger, asked: Counter, storeNow: number): OpenCounter {
  const counter = asked.alias ? storedAs(ledger, asked) : asked;
  const tally = ledger.load(counter.id) ?? emptyTally(counter, storeNow);
  const behindMs = tally.seenAt - (storeNow + tally.offsetMs);
  // A calendar window follows the wall clock, even when that clock is set back.
  if (counter.calendar) tally.offsetMs = epochOffsetMs(storeNow);
  else if (behindMs > CLOCK_STEP_MS) tally.offsetMs += behindMs;
  const now = storeNow + tally.offsetMs;
  tally.seenAt = now;

  const algorithm = algorithmOf(counter);
  if (tally.counter.count !== counter.count) algorithm.recount?.(tally, now, counter.count);
  tally.counter = counter;
  if (tally.claims.length > 0) tally.claims = tally.claims.filter((claim) => claim.until > now);
  const log = ledger.log(counter.id);
  algorithm.advance(tally, log, now);
  return { tally, log, algorithm, now };
}

function close(ledger: Ledger, { tally, algorithm, now }: OpenCounter): void {
  let until = algorithm.expiresAt(tally);
  for (const claim of tally.claims) until = Math.max(until, claim.until);
  ledger.save(tally, until - now);
}

/** Removes the owner's own claim, and returns the total cost that other processes claimed before `since`. */
function costAhead(tally: Tally, owner: string, since: number): number {
  if (tally.claims.length === 0) return 0;
  tally.claims = tally.claims.filter((claim) => claim.owner !== owner);
  return tally.claims.reduce((sum, claim) => (claim.since < since ? sum + claim.cost : sum), 0);
}

/** Applies a request's corrections and pauses, and then all its charges if every counter has room. */
export function decide(ledger: Ledger, request: Request, now: number): Decision {
  for (const correction of request.corrections) {
    const each = open(ledger, correction.counter, now);
    const step = correction.refund ? 'refund' : correction.settled === undefined ? 'correct' : 'settle';
    each.algorithm[step](each.tally, each.log, each.now, correction);
    close(ledger, each);
  }
  for (const { counter, waitMs } of request.pauses) {
    const each = open(ledger, counter, now);
    extendPause(each.tally as Pause, each.now + waitMs);
    close(ledger, each);
  }

  const { charges, claimant } = request;
  let blockedBy = -1;
  let longestMs = 0;
  const opened = charges.map(({ counter, cost, marginMs }, index) => {
    const each = open(ledger, counter, now);
    const ahead = claimant ? costAhead(each.tally, claimant.owner, claimant.since ?? Number.POSITIVE_INFINITY) : 0;
    const free = cost === 0 && counter.kind !== 'pause';
    const exactMs = free ? 0 : each.algorithm.waitMs(each.tally, each.log, each.now, cost, ahead);
    const waitMs = exactMs > NO_WAIT_MS ? exactMs : 0;
    if (waitMs > longestMs) [blockedBy, longestMs] = [index, waitMs];
    return { each, cost, marginMs, waitMs };
  });

  const readings = opened.map(({ each, cost, marginMs, waitMs }, index): Reading => {
    const { tally, log, algorithm } = each;
    const { total } = tally;
    if (blockedBy < 0 && cost > 0) {
      algorithm.charge(tally, log, each.now, cost, each.now + marginMs);
      tally.total += cost;
    } else if (index === blockedBy && cost > 0 && claimant && waitMs <= claimant.patienceMs) {
      const until = each.now + Math.min(waitMs, CLAIM_RENEWAL_MS) + CLAIM_GRACE_MS;
      tally.claims.push({ owner: claimant.owner, since: claimant.since ?? now, cost, until });
    }
    const mark = algorithm.mark?.(tally) ?? total;
    const reading = { waitMs, used: tally.used, resetMs: algorithm.resetMs(tally, log, each.now), now: each.now, mark };
    close(ledger, each);
    return reading;
  });
  return { blockedBy, readings, now };
}

/** The state of a counter for one more start, without charging it. */
export function peek(ledger: Ledger, counter: Counter, storeNow: number): Pick<Reading, 'waitMs' | 'used'> {
  const { tally, log, algorithm, now } = open(ledger, counter, storeNow);
  return { used: tally.used, waitMs: Math.max(0, algorithm.waitMs(tally, log, now, Math.min(1, counter.count), 0)) };
}
