import type { Signals } from '../../job/signals.js';
import { digest } from '../../support/digest.js';
import type { Flight } from '../traffic.js';
import type { Likeness } from './likeness.js';
import { Routes } from './routes.js';
import type { Scope } from './scope.js';

const MOST_PARTIES = 1000;
/** How many of the latest scopes a reply is compared with. */
const MOST_COMPARED = 16;

interface Party {
  /** How many requests it has sent. A quota that is used further than that has other users. */
  sent: number;
  routes?: Routes<Scope>;
  scopes: Scope[];
}

export interface Found {
  scope: Scope;
  /** False where no reply has shown yet that such a request draws on this scope. */
  isSure: boolean;
  /** Whether it is unsure, and the server has given a sign that such a request may have a scope of its own. */
  isWorthProbing: boolean;
}

/**
 * Which requests of an origin share a quota. A request is taken to be like the others, until a reply names another
 * resource or limit, or shows a count that can't be theirs.
 */
export class Directory {
  /** Whether the server keeps a quota for each route, and whether it may for some. */
  perRoute = false;
  private namesResources = false;
  private readonly parties = new Map<string, Party>();
  private latest: { scope: Scope; party?: Party };
  private recent: Scope[];
  /** How many parties turned out to have a quota of their own, less twice those that share one. */
  private apartness = 0;
  private made = 1;

  constructor(private readonly create: (number: number) => Scope) {
    this.latest = { scope: create(0) };
    this.recent = [this.latest.scope];
  }

  get hasSeveral(): boolean {
    return this.made > 1;
  }

  get all(): Set<Scope> {
    return new Set([...this.recent, ...[...this.parties.values()].flatMap(({ scopes }) => scopes)]);
  }

  /** The one scope, while there is no other. */
  get only(): Scope | undefined {
    return this.made === 1 ? this.latest.scope : undefined;
  }

  keyOf(like: Likeness): string {
    return this.perRoute ? `${like.party} ${digest(like.route().slice(0, 3).join('/')).slice(0, 8)}` : like.party;
  }

  find(like: Likeness): Found {
    const key = this.keyOf(like);
    const own = this.parties.get(key)?.routes;
    if (own) {
      const { answer, isSure } = own.find(like.route());
      return { scope: answer, isSure, isWorthProbing: !isSure && (this.namesResources || own.isMixed) };
    }
    if (this.apartness > 0) return { scope: this.learn(like, this.make()), isSure: true, isWorthProbing: false };
    const { scope, party } = this.latest;
    return { scope: party?.routes?.find(like.route()).answer ?? scope, isSure: false, isWorthProbing: true };
  }

  noteStart(like: Likeness): void {
    this.partyOf(this.keyOf(like)).sent += 1;
  }

  /** The scope that a reply with quotas is of. `assumed` is the one that its request was counted in. */
  place(like: Likeness, assumed: Scope, signals: Signals, flight: Flight, now: number): Scope {
    const { quotas, resource } = signals;
    this.namesResources ||= resource !== undefined;
    const key = this.keyOf(like);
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
          (party.scopes.includes(scope) && !scope.quotas.contradicts(quotas, flight, now))),
    );
    const shared = mine && mine.party !== key ? undefined : this.sharedWith(key, party, mine, signals, now);
    const scope = shared ?? mine ?? this.make();
    if (shared) this.apartness -= 2;
    else if (!mine && party.scopes.length === 0) this.apartness += 1;
    scope.resource = resource ?? '';
    if (shared && mine) party.scopes = party.scopes.filter((each) => each !== mine);
    return this.learn(like, scope);
  }

  /** A request got through while its assumed scope was closed. */
  split(like: Likeness): Scope {
    if (!this.parties.get(this.keyOf(like))?.routes) this.apartness += 1;
    return this.learn(like, this.make());
  }

  /** Requests like this one draw on this scope. */
  learn(like: Likeness, scope: Scope, key = this.keyOf(like)): Scope {
    const party = this.partyOf(key);
    party.routes ??= new Routes(scope);
    party.routes.learn(like.route(), scope);
    if (!party.scopes.includes(scope)) party.scopes = [...party.scopes.slice(1 - MOST_COMPARED), scope];
    scope.party ??= key;
    this.latest = { scope, party };
    return scope;
  }

  /** The scope that another process has told of. */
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

  /** Two tokens of one user share a count. Only an older scope is joined, so that two never swap. */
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
    const ownFlights = mine?.traffic.inFlight.requests ?? 0;
    return this.recent.find(
      (scope) =>
        scope.party !== key &&
        scope.number < (mine?.number ?? this.made) &&
        scope.quotas.isNear(quotas, scope.traffic.inFlight.requests + ownFlights + 1, now),
    );
  }

  private make(): Scope {
    const scope = this.create(this.made++);
    this.recent = [...this.recent.slice(1 - MOST_COMPARED), scope];
    return scope;
  }

  private partyOf(key: string): Party {
    let party = this.parties.get(key);
    if (party && this.parties.size < MOST_PARTIES) return party;
    party ??= { sent: 0, scopes: [] };
    // The one that was used longest ago goes.
    this.parties.delete(key);
    if (this.parties.size >= MOST_PARTIES) this.parties.delete(this.parties.keys().next().value as string);
    this.parties.set(key, party);
    return party;
  }
}
