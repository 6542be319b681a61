import type { Pause } from './algorithms/pause.js';
import { extendPause } from './algorithms/pause.js';
import { epochOffsetMs } from './calendar.js';
import type { Charge, Counter } from './counter.js';
import { algorithmOf, emptyTally } from './kinds.js';
import type { Algorithm, Correction, Log, Tally } from './tally.js';

/** All that one atomic step of a store does. `stores/redis-script.ts` is the same step in Lua. */
export interface Request {
  /** Charged together or not at all. */
  charges: readonly Charge[];
  corrections: readonly Correction[];
  pauses: ReadonlyArray<{ counter: Counter; waitMs: number }>;
  /** Who asks, where other processes may be waiting too. A wait up to `patienceMs` keeps its place in line. */
  claimant?: { owner: string; since?: number; patienceMs: number };
}

/** How one charge stands, after it was charged if it was. */
export interface Reading {
  waitMs: number;
  used: number;
  resetMs: number;
  /** The counter's clock and state, which a later correction refers to. */
  now: number;
  mark: number;
}

export interface Decision {
  /** The index of the charge with the longest wait, or -1 if all were charged. */
  blockedBy: number;
  readings: Reading[];
  /** The store's clock. */
  now: number;
}

export interface Ledger {
  load(id: string): Tally | undefined;
  /** The tally is of no use after `keepMs`. */
  save(tally: Tally, keepMs: number): void;
  log(id: string): Log;
}

/** A waiting process asks again this often, so one that died loses its place soon after. */
export const CLAIM_RENEWAL_MS = 2000;
export const CLAIM_GRACE_MS = 1000;
/** Processes read one clock with small differences, which are no step back. */
export const CLOCK_STEP_MS = 50;
/** Below the precision of a time in epoch milliseconds. */
export const NO_WAIT_MS = 0.0005;

interface Open {
  tally: Tally;
  log: Log;
  algorithm: Algorithm;
  now: number;
}

/** The counter under the id that its tally has. */
function storedAs(ledger: Ledger, { alias, ...own }: Counter): Counter {
  return alias && !ledger.load(own.id) && ledger.load(alias.id) ? { ...own, ...alias } : own;
}

function open(ledger: Ledger, asked: Counter, storeNow: number): Open {
  const counter = asked.alias ? storedAs(ledger, asked) : asked;
  const tally = ledger.load(counter.id) ?? emptyTally(counter, storeNow);
  const behindMs = tally.seenAt - (storeNow + tally.offsetMs);
  // A calendar goes by the date, also when that is put right.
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

function close(ledger: Ledger, { tally, algorithm, now }: Open): void {
  let until = algorithm.expiresAt(tally);
  for (const claim of tally.claims) until = Math.max(until, claim.until);
  ledger.save(tally, until - now);
}

/** Gives up the claimant's own claim, and adds up what others claimed before it. */
function costAhead(tally: Tally, owner: string, since: number): number {
  if (tally.claims.length === 0) return 0;
  tally.claims = tally.claims.filter((claim) => claim.owner !== owner);
  return tally.claims.reduce((sum, claim) => (claim.since < since ? sum + claim.cost : sum), 0);
}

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

/** How a counter stands for one more start, without charging it. */
export function peek(ledger: Ledger, counter: Counter, storeNow: number): Pick<Reading, 'waitMs' | 'used'> {
  const { tally, log, algorithm, now } = open(ledger, counter, storeNow);
  return { used: tally.used, waitMs: Math.max(0, algorithm.waitMs(tally, log, now, Math.min(1, counter.count), 0)) };
}
