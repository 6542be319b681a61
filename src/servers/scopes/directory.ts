import type { Signals } from '../../job/signals.js';
import { digest } from '../../support/digest.js';
import type { InFlightRequest } from '../traffic.js';
import type { QuotaKey } from './quota-key.js';
import { RouteTrie } from './route-trie.js';
import type { Scope } from './scope.js';

const MAX_PARTIES = 1000;
/** How many of the latest scopes a reply is compared with. */
const MAX_COMPARED = 16;

/**
 * What is known about one party: a credential, together with a language model or Discord channel if the request names
 * one.
 */
interface Party {
  /** How many requests the party has sent. A quota that shows more use than that is shared with someone else. */
  sent: number;
  routes?: RouteTrie<Scope>;
  scopes: Scope[];
}

export interface Found {
  scope: Scope;
  /** False if no reply has shown yet that such a request draws on this scope. */
  isSure: boolean;
  /**
   * Whether the scope is only assumed, and there is reason to think that such a request may have a scope of its own.
   */
  isWorthProbing: boolean;
}

/**
 * Maps an origin's requests to scopes: groups of requests that share a quota. A new kind of request is assumed to share
 * the scope of the others, until a reply names another resource or limit, or shows a remaining count that does not fit
 * that scope's quota.
 */
export class ScopeDirectory {
  /** Whether the server keeps a separate quota for each route. */
  perRoute = false;
  /** Whether the server names its quotas, which suggests that some routes have their own. */
  private namesResources = false;
  private readonly parties = new Map<string, Party>();
  private latest: { scope: Scope; party?: Party };
  private recent: Scope[];
  /**
   * How many parties turned out to have their own quota, minus twice the number that share one. While it is positive, a
   * new party gets a new scope at once.
   */
  private separateQuotaScore = 0;
  private scopeCount = 1;

  constructor(private readonly create: (number: number) => Scope) {
    this.latest = { scope: create(0) };
    this.recent = [this.latest.scope];
  }

  get hasSeveral(): boolean {
    return this.scopeCount > 1;
  }

  get all(): Set<Scope> {
    return new Set([...this.recent, ...[...this.parties.values()].flatMap(({ scopes }) => scopes)]);
  }

  /** The origin's only scope, or undefined if it has several. */
  get only(): Scope | undefined {
    return this.scopeCount === 1 ? this.latest.scope : undefined;
  }

  /** The key of a request's party. If quotas are per route, the start of the route is part of it. */
  keyOf(quotaKey: QuotaKey): string {
    return this.perRoute
      ? `${quotaKey.party} ${digest(quotaKey.route().slice(0, 3).join('/')).slice(0, 8)}`
      : quotaKey.party;
  }

  /** The scope that a request is known or assumed to draw on. */
  find(quotaKey: QuotaKey): Found {
    const key = this.keyOf(quotaKey);
    const own = this.parties.get(key)?.routes;
    if (own) {
      const { value, isSure } = own.find(quotaKey.route());
      return { scope: value, isSure, isWorthProbing: !isSure && (this.namesResources || own.isMixed) };
    }
    if (this.separateQuotaScore > 0)
      return { scope: this.learn(quotaKey, this.make()), isSure: true, isWorthProbing: false };
    const { scope, party } = this.latest;
    return { scope: party?.routes?.find(quotaKey.route()).value ?? scope, isSure: false, isWorthProbing: true };
  }

  noteStart(quotaKey: QuotaKey): void {
    this.partyOf(this.keyOf(quotaKey)).sent += 1;
  }

  /**
   * Finds or creates the scope that a reply with quota headers belongs to. `assumed` is the scope that its request was
   * counted in.
   */
  place(quotaKey: QuotaKey, assumed: Scope, signals: Signals, request: InFlightRequest, now: number): Scope {
    const { quotas, resource } = signals;
    this.namesResources ||= resource !== undefined;
    const key = this.keyOf(quotaKey);
    const party = this.partyOf(key);
    const fits = (scope: Scope): boolean =>
      scope.quotas.isEmpty
        ? scope.party === undefined ||
          scope.resource === (resource ?? '') ||
          (scope.traffic.accepted + scope.traffic.pauses === 0 && !scope.resource)
        : scope.quotas.knows(quotas);
    const mine = [assumed, ...party.scopes].find(
      (scope) =>
        fits(scope) &&
        ((scope.party ?? key) === key ||
          (party.scopes.includes(scope) && !scope.quotas.contradicts(quotas, request, now))),
    );
    const shared = mine && mine.party !== key ? undefined : this.sharedWith(key, party, mine, signals, now);
    const scope = shared ?? mine ?? this.make();
    if (shared) this.separateQuotaScore -= 2;
    else if (!mine && party.scopes.length === 0) this.separateQuotaScore += 1;
    scope.resource = resource ?? '';
    if (shared && mine) party.scopes = party.scopes.filter((each) => each !== mine);
    return this.learn(quotaKey, scope);
  }

  /**
   * Creates a scope for a request that was served while its assumed scope was blocked, and so must have another quota.
   */
  split(quotaKey: QuotaKey): Scope {
    if (!this.parties.get(this.keyOf(quotaKey))?.routes) this.separateQuotaScore += 1;
    return this.learn(quotaKey, this.make());
  }

  /** Records that requests with this quota key draw on this scope. */
  learn(quotaKey: QuotaKey, scope: Scope, key = this.keyOf(quotaKey)): Scope {
    const party = this.partyOf(key);
    party.routes ??= new RouteTrie(scope);
    party.routes.learn(quotaKey.route(), scope);
    if (!party.scopes.includes(scope)) party.scopes = [...party.scopes.slice(1 - MAX_COMPARED), scope];
    scope.party ??= key;
    this.latest = { scope, party };
    return scope;
  }

  /** Finds or creates the scope that a note in the shared store describes. */
  restore(key: string, resource: string, routes: readonly string[][]): Scope {
    const known = this.parties.get(key)?.scopes.find((scope) => scope.resource === resource);
    if (known) return known;
    const scope = this.only && this.only.party === undefined ? this.only : this.make();
    scope.resource = resource;
    this.namesResources ||= resource !== '';
    for (const route of routes.length > 0 ? routes : [[]]) this.learn({ party: key, route: () => route }, scope, key);
    return scope;
  }

  routesTo(scope: Scope, most: number): string[][] {
    return this.parties.get(scope.party ?? '')?.routes?.routesTo(scope, most) ?? [];
  }

  /**
   * Another party's scope whose count this reply matches, as with two tokens of one user. Only an older scope is
   * joined, so that two parties never swap scopes.
   */
  private sharedWith(
    key: string,
    party: Party,
    mine: Scope | undefined,
    { quotas }: Signals,
    now: number,
  ): Scope | undefined {
    const sent = Math.max(1, party.sent);
    if (!quotas.some(({ unit, limit = 0, remaining = limit }) => unit === 'requests' && limit - remaining > sent))
      return undefined;
    const ownInFlight = mine?.traffic.inFlight.requests ?? 0;
    return this.recent.find(
      (scope) =>
        scope.party !== key &&
        scope.number < (mine?.number ?? this.scopeCount) &&
        scope.quotas.isNear(quotas, scope.traffic.inFlight.requests + ownInFlight + 1, now),
    );
  }

  private make(): Scope {
    const scope = this.create(this.scopeCount++);
    this.recent = [...this.recent.slice(1 - MAX_COMPARED), scope];
    return scope;
  }

  private partyOf(key: string): Party {
    let party = this.parties.get(key);
    if (party && this.parties.size < MAX_PARTIES) return party;
    party ??= { sent: 0, scopes: [] };
    // Evict the least recently used party.
    this.parties.delete(key);
    if (this.parties.size >= MAX_PARTIES) this.parties.delete(this.parties.keys().next().value as string);
    this.parties.set(key, party);
    return party;
  }
}
