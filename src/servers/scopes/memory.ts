import type { Charge } from '../../limiter/counter.js';
import { pauseCounter } from '../../limiter/counter.js';
import { isServers, serverCharge } from '../../limiter/server-counters.js';
import type { Notes } from '../../limiter/store.js';
import type { Permit } from '../../scheduler/permit.js';
import type { Clock } from '../../support/clock.js';
import { describeWindow } from '../describe-window.js';
import { perSecondOf, type Rule, ruleOf } from '../pace/caps.js';
import type { Directory } from './directory.js';
import type { Likeness } from './likeness.js';
import { readScopeNote, type ScopeNote } from './note.js';
import type { Scope } from './scope.js';

const REFRESH_MS = 2000;
const KEEP_MS = 7 * 86_400_000;
const MOST_ROUTES = 16;
/** A log of a longer window could hold starts back long after the server's own window has ended. */
const LONGEST_LOGGED_MS = 300_000;
const DAY_MS = 86_400_000;
const NO_BOUND = 1e15;
const MOST_PEER_STARTS = 1000;

export interface MemoryOptions {
  id: string;
  name: string;
  clock: Clock;
  notes: Notes;
  directory: Directory;
  /** Whether the user gave no limit. */
  unknown: boolean;
  onLoaded(): void;
  onError(error: unknown): void;
}

interface Kept {
  /** The window that another process found for the announced quota. */
  announced?: ScopeNote['announced'];
  writtenAt: number;
  /** What the latest note said, less what changes with every reply. */
  gist?: string;
  /** The rules that the latest notes had. */
  rules?: readonly Rule[];
  isStale?: boolean;
  /** The shared count of starts at our latest, and how many of ours have been refused since. */
  count?: number;
  refused: number;
}

function countsStarts({ counter }: Charge): boolean {
  return counter.kind === 'fixed' && isServers(counter);
}

/** What the processes under one name know of an origin: notes on its scopes, and counters for their limits. */
export class Memory {
  isLoaded = false;
  private readAt = Number.NEGATIVE_INFINITY;
  private readonly kept = new WeakMap<Scope, Kept>();

  constructor(private readonly options: MemoryOptions) {}

  /** Reads what the others have written, if that is due. */
  refresh(): void {
    const { id, clock, notes, onLoaded, onError } = this.options;
    if (clock.now() - this.readAt < REFRESH_MS) return;
    const sinceMs = clock.now() - this.readAt;
    this.readAt = Number.POSITIVE_INFINITY;
    notes.read(id).then((found) => {
      for (const { text, ageMs } of found) this.take(text, ageMs <= sinceMs);
      this.readAt = clock.now();
      this.isLoaded = true;
      onLoaded();
    }, onError);
  }

  /** Writes a scope's note, at once if it has news. */
  save(scope: Scope, isLast = false): void {
    const { id, name, clock, notes, directory, onError } = this.options;
    const { rules } = scope.controller;
    const kept = this.keptFor(scope);
    const { rules: written = [] } = kept;
    const hasNothing =
      rules.length + written.length === 0 && scope.quotas.isEmpty && scope.traffic.streak?.askedMs === undefined;
    if (hasNothing || (isLast && !kept.isStale && rules.length === written.length)) return;
    const now = clock.now();
    const announced = this.announcedOf(scope);
    const gist = JSON.stringify([rules, announced]);
    kept.isStale = !isLast && gist === kept.gist && now - kept.writtenAt < REFRESH_MS;
    if (kept.isStale) return;
    Object.assign(kept, { gist, rules, writtenAt: now });
    const note: ScopeNote = {
      version: 1,
      name,
      party: scope.party ?? '',
      resource: scope.resource,
      perRoute: directory.perRoute,
      routes: scope.resource || directory.hasSeveral ? directory.routesTo(scope, MOST_ROUTES) : [],
      announced,
      quotas: [...scope.quotas.accounts.values()].map(({ quota: { unit, limit }, lowest, announced: known }) => ({
        unit,
        limit,
        windowMs: known?.windowMs,
        remaining: Math.max(0, lowest.remaining),
        resetMs: Math.max(0, lowest.resetAt - now),
      })),
    };
    // A note has room for one rule, so each further rule gets a note of its own. A rule that is gone is written over.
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

  /** What a start in this scope is charged to, so that all the processes together keep to what is known. */
  chargesFor(like: Likeness): Charge[] {
    const { id, name, unknown, directory } = this.options;
    const { scope, isWorthProbing } = directory.find(like);
    const key = isWorthProbing ? `${directory.keyOf(like)}|` : keyOf(scope);
    const named = (purpose: string, text: string): Parameters<typeof serverCharge>[1] => ({
      scope: `${purpose} ${id} ${key}`,
      name,
      text,
    });
    const charges: Charge[] = [{ counter: this.pauseCounterOf(key), cost: 0, marginMs: 0 }];
    const announced = this.announcedOf(scope);
    if (announced && announced.windowMs <= LONGEST_LOGGED_MS) {
      const { limit, windowMs, refills } = announced;
      charges.push(
        serverCharge(
          refills ? 'bucket' : 'sliding',
          named('announced', `${describeWindow(limit, windowMs)}, announced`),
          limit,
          windowMs,
        ),
      );
    } else if (unknown && scope.traffic.accepted === 0 && !announced) {
      // It may draw on a quota that another process has heard of already.
      charges.push({
        ...serverCharge('sliding', named('announced', 'first requests'), NO_BOUND, LONGEST_LOGGED_MS),
        marginMs: REFRESH_MS,
      });
    }
    const { caps, hasPeers, rules, probe } = scope.controller;
    for (const cap of hasPeers || rules.length > 0 ? caps : []) {
      // The store must let through the request that goes beyond a window to probe it.
      const rule = ruleOf((cap === probe?.held && probe.tried) || cap);
      if (!rule) continue;
      const text = `${describeWindow(rule.count, rule.windowMs)}, learnt`;
      const isFirst = cap === caps.find(({ kind }) => kind === cap.kind);
      const about = named(isFirst ? 'learnt' : `learnt ${rule.windowMs}`, text);
      // A store rescales a gap by its count alone, so every process gives it the same period.
      charges.push(
        rule.isEven
          ? serverCharge('gap', about, cap.count, 1000)
          : serverCharge('sliding', about, rule.count, rule.windowMs),
      );
    }
    if (unknown && scope.quotas.isEmpty)
      charges.push(serverCharge('fixed', named('starts', 'all requests, counted'), NO_BOUND, DAY_MS));
    return charges;
  }

  /** Brings the history, which a limit is learnt from, up to date with the other processes' starts. */
  notePeers(scope: Scope, { charges, readings }: Permit, now: number): void {
    const count = readings[charges.findIndex(countsStarts)]?.used;
    const kept = this.keptFor(scope);
    const risen = count === undefined || kept.count === undefined ? 0 : Math.round(count - kept.count) - 1;
    // The store may have answered before it heard of the latest refusals, so only a rise beyond them shows a peer.
    scope.controller.hasPeers ||= risen > 0;
    const others = scope.controller.hasPeers ? risen + kept.refused : 0;
    scope.traffic.history.addPeers(Math.min(MOST_PEER_STARTS, others), scope.traffic.lastStartAt, now);
    [kept.count, kept.refused] = [count, 0];
  }

  /** Takes a refused start off the shared count, or the other processes would take it for one that was served. */
  noteRefusal(scope: Scope, permit: Permit): void {
    if (!permit.charges.some(countsStarts)) return;
    this.keptFor(scope).refused += 1;
    permit.settle((charge) => (countsStarts(charge) ? 0 : undefined));
  }

  private announcedOf(scope: Scope): ScopeNote['announced'] {
    const told = this.keptFor(scope).announced;
    const all = [...scope.quotas.accounts.values()].flatMap((account) => {
      const { limit, unit } = account.quota;
      const toldMs = told?.limit === limit ? told?.windowMs : undefined;
      const guesses = [toldMs, account.likelyWindowMs].filter((ms) => ms !== undefined);
      const windowMs =
        account.announced?.windowMs ?? (guesses.length > 0 ? Math.min(...guesses) : account.longestResetMs);
      return unit === 'requests' && limit && windowMs ? [{ limit, windowMs, refills: account.refills }] : [];
    });
    return (
      all.sort((a, b) => a.windowMs - b.windowMs)[0] ??
      scope.quotas.announced ??
      (scope.traffic.accepted === 0 ? told : undefined)
    );
  }

  private take(text: string, isNew: boolean): void {
    const note = readScopeNote(text);
    if (!note) return;
    const { directory, clock } = this.options;
    directory.perRoute ||= note.perRoute;
    const scope = directory.restore(note.party, note.resource, note.routes);
    this.keptFor(scope).announced = note.announced;
    const { rule, isSettled = false } = note;
    if (!rule || !isNew || !isSettled || !this.options.unknown) return;
    // What another process has confirmed since is as good as our own, and keeps all of them to one rule.
    const isSame = (own: Rule): boolean => Math.abs(perSecondOf(rule) / perSecondOf(own) - 1) <= 0.02;
    if (![...scope.controller.rules, ...(this.keptFor(scope).rules ?? [])].some(isSame))
      scope.controller.adopt(rule, clock.now());
  }

  private keptFor(scope: Scope): Kept {
    const kept = this.kept.get(scope) ?? { writtenAt: Number.NEGATIVE_INFINITY, refused: 0 };
    this.kept.set(scope, kept);
    return kept;
  }
}

export function keyOf({ party = '', resource }: Scope): string {
  return `${party}|${resource}`;
}
