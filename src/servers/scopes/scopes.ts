import type { Signals, Tokens } from '../../job/signals.js';
import type { Wait } from '../../job/wait.js';
import type { Aside } from '../../scheduler/waiter.js';
import { awaitReply, LONGEST_ALONE_MS } from '../gates/gate.js';
import type { Flight } from '../traffic.js';
import { Directory } from './directory.js';
import type { Likeness } from './likeness.js';
import { Scope, type ScopeOptions } from './scope.js';

/** A wait that the server named and that is no longer than this may be over already, as it was rounded up. */
const WORTH_PROBING_MS = 2000;
/** After this many probes in a row were refused, what holds one request holds all. */
const MOST_FAILED_PROBES = 2;

/** One attempt's business with its origin. */
export interface Passage {
  readonly flight: Flight;
  readonly like: Likeness;
  scope: Scope;
}

/** Holds each request for the scope that it draws on. One that may be of another scope goes alone to find out. */
export class Scopes {
  readonly directory: Directory;
  private readonly probeBarrier: string;
  private probe: Passage | undefined;
  private failedProbes = 0;

  constructor(
    id: string,
    private readonly options: ScopeOptions,
    private readonly onChange: (barrier: string) => void,
  ) {
    this.directory = new Directory((number) => new Scope(`${id} scope ${number}`, number, options));
    this.probeBarrier = `${id} probe`;
  }

  scopeOf(like: Likeness): Scope {
    return this.directory.only ?? this.directory.find(like).scope;
  }

  hold(like: Likeness, tokens: Tokens, now: number): Aside | undefined {
    const scope = this.scopeOf(like);
    const wait = scope.hold(tokens, now);
    if (!wait) return undefined;
    // Those that may yet turn out to be of another scope must not queue behind those that are of this one.
    const barrier = this.directory.find(like).isSure ? scope.barrier : scope.unsureBarrier;
    if (!this.mayProbe(like, wait, now)) return { ...wait, barrier, isTimed: true };
    const until = (this.probe?.flight.startedAt ?? Number.NEGATIVE_INFINITY) + LONGEST_ALONE_MS;
    return now < until
      ? { ...awaitReply(this.options.name, until), barrier: this.probeBarrier, isTimed: true }
      : undefined;
  }

  /** Whether a start that `hold` lets go is a probe. */
  isProbe(like: Likeness, tokens: Tokens, now: number): boolean {
    const wait = this.scopeOf(like).hold(tokens, now);
    return wait !== undefined && this.mayProbe(like, wait, now);
  }

  started(passage: Passage, isProbe: boolean): void {
    this.directory.noteStart(passage.like);
    if (isProbe) this.probe = passage;
  }

  /** Moves an attempt to the scope that its reply shows it to be of. */
  answered(passage: Passage, signals: Signals, isError: boolean, now: number): void {
    const { directory } = this;
    const { like, flight, scope: assumed } = passage;
    if (!this.options.adapt) return;
    directory.perRoute ||= signals.perRoute === true;
    if (signals.quotas.length > 0) passage.scope = directory.place(like, assumed, signals, flight, now);
    else if (passage === this.probe && !isError) passage.scope = directory.split(like);
    if (passage.scope === assumed) return;
    assumed.handOver(flight, passage.scope);
    this.changed(assumed);
  }

  ended(passage: Passage, wasRefused: boolean): void {
    if (passage === this.probe) {
      this.probe = undefined;
      this.failedProbes = wasRefused ? this.failedProbes + 1 : 0;
      this.onChange(this.probeBarrier);
    }
    this.changed(passage.scope);
  }

  /** What holds this scope's jobs may have changed. */
  changed(scope: Scope): void {
    this.onChange(scope.barrier);
    this.onChange(scope.unsureBarrier);
  }

  private mayProbe(like: Likeness, { cause, until, isGuess }: Wait, now: number): boolean {
    if (cause !== 'server' || isGuess || until - now <= WORTH_PROBING_MS || !this.options.adapt) return false;
    return this.failedProbes < MOST_FAILED_PROBES && this.directory.find(like).isWorthProbing;
  }
}
