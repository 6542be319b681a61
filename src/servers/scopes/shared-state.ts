import type { Charge } from '../../limiter/counter.js';
import { pauseCounter } from '../../limiter/counter.js';
import { isServerCounter, serverCharge } from '../../limiter/server-counters.js';
import type { Notes } from '../../limiter/store.js';
import type { Permit } from '../../scheduler/permit.js';
import type { Clock } from '../../support/clock.js';
import { describeWindow } from '../describe-window.js';
import { perSecondOf, type Rule, ruleOf } from '../pace/caps.js';
import type { ScopeDirectory } from './directory.js';
import { readScopeNote, type ScopeNote } from './note.js';
import type { QuotaKey } from './quota-key.js';
import type { Scope } from './scope.js';

const REFRESH_MS = 2000;
const KEEP_MS = 7 * 86_400_000;
const MAX_ROUTES = 16;
/**
 * A quota with a longer window gets no shared sliding counter, which could hold requests back long after the server's
 * own window has ended.
 */
const MAX_LOGGED_MS = 300_000;
const DAY_MS = 86_400_000;
/** The count for a counter that only records starts and never blocks one. */
const NO_BOUND = 1e15;
const MAX_PEER_STARTS = 1000;

export interface SharedOriginStateOptions {
  id: string;
  name: string;
  clock: Clock;
  notes: Notes;
  directory: ScopeDirectory;
  /** Whether the user gave no limit for this origin. */
  hasNoGivenLimit: boolean;
  onLoaded(): void;
  onError(error: unknown): void;
}

/** What this process remembers about the sharing of one scope. */
interface ScopeSyncState {
  /** The announced quota and its window, according to the latest note that was read. */
  announced?: ScopeNote['announced'];
  writtenAt: number;
  /** The latest written note, without the parts that change with every reply. If these differ, a limit has changed. */
  fingerprint?: string;
  /** The confirmed limits (`Rule`s) in the latest written notes. */
  rules?: readonly Rule[];
  /** Whether there are changes that have not been written yet. */
  isStale?: boolean;
  /** The shared count of starts at this process's latest start. */
  count?: number;
  /** How many of this process's requests have been refused since that start. */
  refused: number;
}

function countsStarts({ counter }: Charge): boolean {
  return counter.kind === 'fixed' && isServerCounter(counter);
}

/**
 * Shares what is known about one origin among the processes under one `--name`. It reads and writes a note for each
 * scope (the requests that share a quota), and adds charges to shared counters so that the processes keep to the
 * server's limits together. A "peer" is one of the other processes.
 */
export class SharedOriginState {
  isLoaded = false;
  private readAt = Number.NEGATIVE_INFINITY;
  private readonly syncStates = new WeakMap<Scope, ScopeSyncState>();

  constructor(private readonly options: SharedOriginStateOptions) {}

  /** Reads the other processes' notes, at most once in `REFRESH_MS`. */
  refresh(): void {
    const { id, clock, notes, onLoaded, onError } = this.options;
    if (clock.now() - this.readAt < REFRESH_MS) return;
    const sinceMs = clock.now() - this.readAt;
    this.readAt = Number.POSITIVE_INFINITY;
    notes.read(id).then((found) => {
      for (const { text, ageMs } of found) this.applyNote(text, ageMs <= sinceMs);
      this.readAt = clock.now();
      this.isLoaded = true;
      onLoaded();
    }, onError);
  }

  /**
   * Writes a scope's note: at once if a limit has changed, and otherwise at most once in `REFRESH_MS`. `isLast` flushes
   * pending changes at the end of the run.
   */
  save(scope: Scope, isLast = false): void {
    const { id, name, clock, notes, directory, onError } = this.options;
    const { rules } = scope.controller;
    const sync = this.syncStateOf(scope);
    const { rules: written = [] } = sync;
    const hasNothing =
      rules.length + written.length === 0 && scope.quotas.isEmpty && scope.traffic.streak?.askedMs === undefined;
    if (hasNothing || (isLast && !sync.isStale && rules.length === written.length)) return;
    const now = clock.now();
    const announced = this.announcedOf(scope);
    const fingerprint = JSON.stringify([rules, announced]);
    sync.isStale = !isLast && fingerprint === sync.fingerprint && now - sync.writtenAt < REFRESH_MS;
    if (sync.isStale) return;
    Object.assign(sync, { fingerprint, rules, writtenAt: now });
    const note: ScopeNote = {
      version: 1,
      name,
      party: scope.party ?? '',
      resource: scope.resource,
      perRoute: directory.perRoute,
      routes: scope.resource || directory.hasSeveral ? directory.routesTo(scope, MAX_ROUTES) : [],
      announced,
      quotas: [...scope.quotas.trackers.values()].map(({ quota: { unit, limit }, lowest, announced: known }) => ({
        unit,
        limit,
        windowMs: known?.windowMs,
        remaining: Math.max(0, lowest.remaining),
        resetMs: Math.max(0, lowest.resetAt - now),
      })),
    };
    // A note has room for one rule, so each further rule gets its own note. The note of a dropped rule is overwritten.
    for (let index = 0; index < Math.max(1, rules.length, written.length); index++) {
      const rule = rules[index];
      const text = JSON.stringify({
        ...note,
        ...(index > 0 && { quotas: [] }),
        rule,
        isSettled: rule !== undefined,
      });
      notes.write(id, index > 0 ? `${keyOf(scope)}|${index}` : keyOf(scope), text, KEEP_MS).catch(onError);
    }
  }

  pauseCounterOf(key: string): Charge['counter'] {
    return pauseCounter(`${this.options.id} ${key}`, this.options.name);
  }

  /**
   * The shared counters to charge for a request, so that all the processes together keep to the scope's pauses and its
   * announced and inferred limits.
   */
  chargesFor(quotaKey: QuotaKey): Charge[] {
    const { id, name, hasNoGivenLimit, directory } = this.options;
    const { scope, isWorthProbing } = directory.find(quotaKey);
    const key = isWorthProbing ? `${directory.keyOf(quotaKey)}|` : keyOf(scope);
    const named = (purpose: string, text: string): Parameters<typeof serverCharge>[1] => ({
      scope: `${purpose} ${id} ${key}`,
      name,
      text,
    });
    const charges: Charge[] = [{ counter: this.pauseCounterOf(key), cost: 0, marginMs: 0 }];
    const announced = this.announcedOf(scope);
    if (announced && announced.windowMs <= MAX_LOGGED_MS) {
      const { limit, windowMs, refills } = announced;
      charges.push(
        serverCharge(
          refills ? 'bucket' : 'sliding',
          named('announced', `${describeWindow(limit, windowMs)}, announced`),
          limit,
          windowMs,
        ),
      );
    } else if (hasNoGivenLimit && scope.traffic.accepted === 0 && !announced) {
      // Record the first requests too: they may draw on a quota that another process already knows.
      charges.push({
        ...serverCharge('sliding', named('announced', 'first requests'), NO_BOUND, MAX_LOGGED_MS),
        marginMs: REFRESH_MS,
      });
    }
    const { caps, hasPeers, rules, probe } = scope.controller;
    for (const cap of hasPeers || rules.length > 0 ? caps : []) {
      // During a probe, use the looser cap, or the store would block the request that tests the window.
      const rule = ruleOf((cap === probe?.held && probe.tried) || cap);
      if (!rule) continue;
      const text = `${describeWindow(rule.count, rule.windowMs)}, learnt`;
      const isFirst = cap === caps.find(({ kind }) => kind === cap.kind);
      const about = named(isFirst ? 'learnt' : `learnt ${rule.windowMs}`, text);
      // Always give a gap the period of one second. The store adjusts a gap's state when its count changes, but not
      // when its period does.
      charges.push(
        rule.isEven
          ? serverCharge('gap', about, cap.count, 1000)
          : serverCharge('sliding', about, rule.count, rule.windowMs),
      );
    }
    if (hasNoGivenLimit && scope.quotas.isEmpty)
      charges.push(serverCharge('fixed', named('starts', 'all requests, counted'), NO_BOUND, DAY_MS));
    return charges;
  }

  /** Adds the other processes' starts to the scope's history, from which limits are inferred. */
  notePeers(scope: Scope, { charges, readings }: Permit, now: number): void {
    const count = readings[charges.findIndex(countsStarts)]?.used;
    const sync = this.syncStateOf(scope);
    const risen = count === undefined || sync.count === undefined ? 0 : Math.round(count - sync.count) - 1;
    // `risen` is how much the shared count grew through other processes. It may be too low by our own refusals, which
    // are taken off the count. But the store may not have taken them off yet, so they are not added back until `risen`
    // alone has shown that there is a peer.
    scope.controller.hasPeers ||= risen > 0;
    const others = scope.controller.hasPeers ? risen + sync.refused : 0;
    scope.traffic.history.addPeers(Math.min(MAX_PEER_STARTS, others), scope.traffic.lastStartAt, now);
    [sync.count, sync.refused] = [count, 0];
  }

  /** Takes a refused request off the shared count, or the other processes would assume that it was served. */
  noteRefusal(scope: Scope, permit: Permit): void {
    if (!permit.charges.some(countsStarts)) return;
    this.syncStateOf(scope).refused += 1;
    permit.settle((charge) => (countsStarts(charge) ? 0 : undefined));
  }

  /** The announced quota of requests with the shortest window, from our own replies or else from a note. */
  private announcedOf(scope: Scope): ScopeNote['announced'] {
    const noted = this.syncStateOf(scope).announced;
    const all = [...scope.quotas.trackers.values()].flatMap((tracker) => {
      const { limit, unit } = tracker.quota;
      const notedMs = noted?.limit === limit ? noted?.windowMs : undefined;
      const guesses = [notedMs, tracker.likelyWindowMs].filter((ms) => ms !== undefined);
      const windowMs =
        tracker.announced?.windowMs ?? (guesses.length > 0 ? Math.min(...guesses) : tracker.longestResetMs);
      return unit === 'requests' && limit && windowMs ? [{ limit, windowMs, refills: tracker.refills }] : [];
    });
    return (
      all.sort((a, b) => a.windowMs - b.windowMs)[0] ??
      scope.quotas.announced ??
      (scope.traffic.accepted === 0 ? noted : undefined)
    );
  }

  /** Applies a note from the store. `isNew` is true if it was written since the previous read. */
  private applyNote(text: string, isNew: boolean): void {
    const note = readScopeNote(text);
    if (!note) return;
    const { directory, clock } = this.options;
    directory.perRoute ||= note.perRoute;
    const scope = directory.restore(note.party, note.resource, note.routes);
    this.syncStateOf(scope).announced = note.announced;
    const { rule, isSettled = false } = note;
    if (!rule || !isNew || !isSettled || !this.options.hasNoGivenLimit) return;
    // Adopt a rule that another process has confirmed since, so that all processes keep to the same rule.
    const isSame = (own: Rule): boolean => Math.abs(perSecondOf(rule) / perSecondOf(own) - 1) <= 0.02;
    if (![...scope.controller.rules, ...(this.syncStateOf(scope).rules ?? [])].some(isSame))
      scope.controller.adopt(rule, clock.now());
  }

  private syncStateOf(scope: Scope): ScopeSyncState {
    const sync = this.syncStates.get(scope) ?? { writtenAt: Number.NEGATIVE_INFINITY, refused: 0 };
    this.syncStates.set(scope, sync);
    return sync;
  }
}

/** The key of a scope's note and counters in the store. */
export function keyOf({ party = '', resource }: Scope): string {
  return `${party}|${resource}`;
}
