import type { Signals, Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { Blocker } from '../../scheduler/waiter.js';
import { awaitReply, MAX_ALONE_MS } from '../gates/gate.js';
import type { InFlightRequest } from '../traffic.js';
import { ScopeDirectory } from './directory.js';
import type { QuotaKey } from './quota-key.js';
import { Scope, type ScopeOptions } from './scope.js';

/**
 * If a server's wait ends within this time, send no request to test for a separate quota. The wait was rounded up and
 * may be over already, so a served request would prove nothing.
 */
const WORTH_PROBING_MS = 2000;
/** After this many tests for a separate quota were refused in a row, assume that the block applies to all requests. */
const MAX_FAILED_PROBES = 2;

/**
 * A request in flight, with the scope that it is counted in. `scope` changes if the reply shows that the request
 * belongs to another.
 */
export interface ScopedRequest {
  readonly request: InFlightRequest;
  readonly quotaKey: QuotaKey;
  scope: Scope;
}

/**
 * Applies each of an origin's scopes (groups of requests that share a quota) to its requests. While a scope is blocked,
 * a request that may belong to another scope is sent alone, as a probe, to find out.
 */
export class Scopes {
  readonly directory: ScopeDirectory;
  private readonly probeBarrier: string;
  private probe: ScopedRequest | undefined;
  private failedProbes = 0;

  constructor(
    id: string,
    private readonly options: ScopeOptions,
    private readonly onChange: (barrier: string) => void,
  ) {
    this.directory = new ScopeDirectory((number) => new Scope(`${id} scope ${number}`, number, options));
    this.probeBarrier = `${id} probe`;
  }

  scopeOf(quotaKey: QuotaKey): Scope {
    return this.directory.only ?? this.directory.find(quotaKey).scope;
  }

  /** The wait that holds a request with this quota key, if any. */
  hold(quotaKey: QuotaKey, tokens: Tokens, now: number): Blocker | undefined {
    const scope = this.scopeOf(quotaKey);
    const wait = scope.hold(tokens, now);
    if (!wait) return undefined;
    // Jobs that may turn out to belong to another scope must not queue behind those that certainly belong to this one.
    const barrier = this.directory.find(quotaKey).isSure ? scope.barrier : scope.unsureBarrier;
    // The spread comes last, since V8 is several times slower to add properties after one.
    if (!this.mayProbe(quotaKey, wait, now)) return { barrier, isTimed: true, ...wait };
    const until = (this.probe?.request.startedAt ?? Number.NEGATIVE_INFINITY) + MAX_ALONE_MS;
    return now < until
      ? { ...awaitReply(this.options.name, until), barrier: this.probeBarrier, isTimed: true }
      : undefined;
  }

  /** Whether a request that `hold` lets through is a probe of a blocked scope. */
  isProbe(quotaKey: QuotaKey, tokens: Tokens, now: number): boolean {
    const wait = this.scopeOf(quotaKey).hold(tokens, now);
    return wait !== undefined && this.mayProbe(quotaKey, wait, now);
  }

  started(scoped: ScopedRequest, isProbe: boolean): void {
    this.directory.noteStart(scoped.quotaKey);
    if (isProbe) this.probe = scoped;
  }

  /** Moves a request to the scope that its reply shows it to belong to. */
  answered(scoped: ScopedRequest, signals: Signals, isError: boolean, now: number): void {
    const { directory } = this;
    const { quotaKey, request, scope: assumed } = scoped;
    if (!this.options.adapt) return;
    directory.perRoute ||= signals.perRoute === true;
    if (signals.quotas.length > 0) scoped.scope = directory.place(quotaKey, assumed, signals, request, now);
    else if (scoped === this.probe && !isError) scoped.scope = directory.split(quotaKey);
    if (scoped.scope === assumed) return;
    assumed.handOver(request, scoped.scope);
    this.changed(assumed);
  }

  ended(scoped: ScopedRequest, wasRefused: boolean): void {
    if (scoped === this.probe) {
      this.probe = undefined;
      this.failedProbes = wasRefused ? this.failedProbes + 1 : 0;
      this.onChange(this.probeBarrier);
    }
    this.changed(scoped.scope);
  }

  /** Tells the scheduler to check this scope's waiting jobs again. */
  changed(scope: Scope): void {
    this.onChange(scope.barrier);
    this.onChange(scope.unsureBarrier);
  }

  private mayProbe(quotaKey: QuotaKey, { cause, until, isGuess }: Wait, now: number): boolean {
    if (cause !== 'server' || isGuess || until - now <= WORTH_PROBING_MS || !this.options.adapt) return false;
    return this.failedProbes < MAX_FAILED_PROBES && this.directory.find(quotaKey).isWorthProbing;
  }
}
