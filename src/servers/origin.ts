import type { Reply } from '../job/attempt.js';
import { NO_TOKENS, type Tokens } from '../job/signals.js';
import { isServerPause, type Wait } from '../job/wait.js';
import { type Charge, type Counter, pauseCounter } from '../limiter/counter.js';
import type { Notes } from '../limiter/store.js';
import type { Permit } from '../scheduler/permit.js';
import { type Aside, type Keeper, LONGEST_SERVER_WAIT_MS } from '../scheduler/waiter.js';
import type { Clock } from '../support/clock.js';
import type { Finding } from './findings.js';
import { findingOf } from './findings.js';
import { awaitReply, type Gate } from './gates/gate.js';
import { LeadGate } from './gates/lead.js';
import { PauseGate } from './gates/pause.js';
import { ShareGate, type Slots } from './gates/share.js';
import { SpacingGate } from './gates/spacing.js';
import { Health } from './health/health.js';
import { USUAL_LONGEST_OUTAGE_MS } from './health/outage-watch.js';
import { Margins } from './margins.js';
import { spreadCharges } from './pace/bursts.js';
import { Concurrency } from './pace/concurrency.js';
import { ServerClock } from './quotas/reset.js';
import type { Likeness } from './scopes/likeness.js';
import { keyOf, Memory } from './scopes/memory.js';
import type { Scope } from './scopes/scope.js';
import type { Passage } from './scopes/scopes.js';
import { Scopes } from './scopes/scopes.js';
import type { Refusal, Streak } from './traffic.js';

/** All commands, and all of the library's calls, count as one origin. */
export const COMMANDS_ORIGIN = 'commands';

export interface OriginOptions {
  clock: Clock;
  random?(): number;
  /** False under `--no-adapt`, which leaves only the pause after a refusal. */
  adapt: boolean;
  fixedMargin: boolean;
  /** Whether other processes draw on the same budget, and where they keep what they know. */
  shared: boolean;
  notes: Notes | undefined;
  /** The wait after the nth refusal in a row, where the server named none. */
  backoffMs(refusals: number): number;
  slots: Slots;
  /** Whether the number in flight may grow. */
  grows: boolean;
  /** As for `OutageWatch`. */
  maxOutageMs: number | undefined;
  maxWaitMs: number | undefined;
  trustsServer: boolean;
  onNotice(message: string): void;
  onDetail(message: string): void;
  onAsking(isAsking: boolean): void;
  /** What holds the jobs behind this barrier may have changed. An origin's own barrier has its id. */
  onChange(barrier: string): void;
  /** A wait that other processes should keep too. */
  onPause(counter: Counter, waitMs: number): void;
  onError(error: unknown): void;
}

/** A second, and a margin for jitter. */
const PADDED_SECOND_MS = 1050;
const SLOW_TRIP_MS = 200;
const REFUSING_STATUSES = [403, 429, 503];

/** One server, or all the commands. Its own gates hold every request, and its scopes those that draw on one quota. */
export class Origin implements Keeper {
  /** The jobs that refer to it. */
  users = 0;
  readonly health: Health;
  readonly lead: LeadGate;
  readonly scopes: Scopes;
  private readonly margins: Margins;
  private readonly memory: Memory | undefined;
  private readonly pause: PauseGate;
  /** Nothing where the number in flight is fixed. */
  private readonly concurrency: Concurrency | undefined;
  private hasAccepted = false;
  private mostPerSecond: number | undefined;
  private lastRefused: Scope | undefined;
  /** The first that holds a start gives the reason. */
  private readonly gates: readonly Gate[];

  /** `unknown` says that it is a server for which the user gave no limit. */
  constructor(
    readonly id: string,
    readonly name: string,
    unknown: boolean,
    private readonly options: OriginOptions,
    historyRoom: () => number,
  ) {
    const { adapt, fixedMargin, shared, notes, backoffMs, clock, slots, onChange, onDetail } = options;
    const isServer = id !== COMMANDS_ORIGIN;
    this.margins = new Margins(!fixedMargin, !fixedMargin && !shared);
    this.lead = new LeadGate(name);
    this.health = new Health({
      ...options,
      id,
      name,
      expectsMore: slots.options.expectsMore,
      onBack: (roundTripMs: number): void => {
        for (const scope of this.scopes.directory.all) scope.restartGently(roundTripMs, clock.now());
      },
      onJobsRefused: (isLimited: boolean): void => this.lastRefused?.excuse(isLimited, clock.now()),
    });
    const { margins, health } = this;
    this.scopes = new Scopes(
      id,
      {
        ...{ name, clock, adapt, shared, unknown, margins, backoffMs, historyRoom, onDetail },
        slots: (): number => slots.shared + (this.concurrency?.state.extra ?? 0),
        serverClock: new ServerClock(),
        patienceMs: (streak: Streak): number => this.patienceMs(streak),
        backlog: (): number => (slots.options.expectsMore() ? Number.POSITIVE_INFINITY : health.waiting.size),
        onPause: (scope: Scope, waitMs: number): void => this.sharePause(scope, waitMs),
      },
      onChange,
    );
    if (notes && adapt && isServer)
      this.memory = new Memory({
        ...options,
        id,
        name,
        notes,
        unknown,
        directory: this.scopes.directory,
        onLoaded: () => onChange(id),
      });
    this.pause = new PauseGate(name, (waitMs) => this.sharePause(undefined, waitMs));
    const hasWaiting = (): boolean => health.waiting.size > 0;
    const share = new ShareGate({ name, slots, isServer, hasWaiting, onChange: () => onChange(id) });
    if (isServer && adapt && options.grows)
      this.concurrency = new Concurrency({
        ...{ clock, slots, share, hasWaiting },
        onChange: (extra: number): void => {
          if (share.running > 0) onDetail(`${name}: up to ${slots.shared + extra} at once`);
          share.resize(extra);
          onChange(id);
        },
      });
    this.gates = [
      this.pause,
      new SpacingGate(name, () =>
        this.mostPerSecond && this.scopes.directory.hasSeveral ? PADDED_SECOND_MS / this.mostPerSecond : 0,
      ),
      this.lead,
      share,
    ];
  }

  /** Whether it knows something that a new one would have to learn again. */
  get remembers(): boolean {
    const now = this.options.clock.now();
    return (
      this.health.isHopeless ||
      this.pause.remembers(now) ||
      [...this.scopes.directory.all].some((scope) => scope.remembers)
    );
  }

  get finding(): Finding | undefined {
    return findingOf(this.name, this.scopes.directory.only);
  }

  marginMs(charge: Charge): number {
    return this.margins.marginMs(charge);
  }

  /** What holds every request. */
  hold(): Wait | undefined {
    const now = this.options.clock.now();
    this.memory?.refresh();
    if (this.memory?.isLoaded === false) return awaitReply(this.name, Number.POSITIVE_INFINITY);
    for (const gate of this.gates) {
      const wait = gate.hold(now, NO_TOKENS);
      if (wait) return wait;
    }
    return undefined;
  }

  /** What holds requests like this one. */
  holdAside(like: Likeness, tokens: Tokens): Aside | undefined {
    return this.scopes.hold(like, tokens, this.options.clock.now());
  }

  /** The user's charges, and those that the server's behaviour adds. */
  chargesFor(given: readonly Charge[], like: Likeness, tokens: Tokens): readonly Charge[] {
    const { scopes, memory } = this;
    const scope = scopes.scopeOf(like);
    const own = scope.isSpread ? [...given, ...spreadCharges(given, scope.burstLimits)] : given;
    if (!memory) return own;
    const isProbe = scopes.isProbe(like, tokens, this.options.clock.now());
    return isProbe ? own : [...own, ...memory.chargesFor(like)];
  }

  begin(permit: Permit, like: Likeness, tokens: Tokens): Passage {
    const { scopes } = this;
    const now = this.options.clock.now();
    const [scope, isProbe] = [scopes.scopeOf(like), scopes.isProbe(like, tokens, now)];
    this.memory?.notePeers(scope, permit, now);
    const passage: Passage = { flight: scope.begin(permit, tokens, now), like, scope };
    scopes.started(passage, isProbe);
    for (const gate of this.gates) gate.onStart?.(passage.flight);
    this.concurrency?.noteStart(passage);
    return passage;
  }

  /** The request was written to its socket. */
  sent({ flight, scope }: Passage, at: number): void {
    flight.permit.sent(at);
    scope.traffic.history.noteWritten(flight.start, at);
    if (this.margins.shortestTripMs > SLOW_TRIP_MS) flight.start.leftAt = at;
  }

  /** The head of a response came. `looksAccepted` lets the others go without waiting for a long body. */
  answered(passage: Passage, { signals, status }: Reply, looksAccepted: boolean): void {
    const { adapt, clock, onChange } = this.options;
    const now = clock.now();
    const { flight } = passage;
    const { permit, start } = flight;
    const seenAt = adapt ? this.margins.seenBy(permit, now) : now;
    start.seenAt = seenAt;
    start.heardAt = now;
    const head = { signals, isError: REFUSING_STATUSES.includes(status) };
    if (adapt) this.mostPerSecond ??= signals.mostPerSecond;
    this.scopes.answered(passage, signals, head.isError, now);
    passage.scope.answered(flight, head, looksAccepted, now);
    for (const gate of this.gates) gate.onHead?.(flight, head, now);
    permit.seen(seenAt);
    if (!looksAccepted) return;
    this.scopes.changed(passage.scope);
    onChange(this.id);
  }

  /** The server took the request, whatever became of it. */
  accepted(passage: Passage): void {
    this.hasAccepted = true;
    passage.scope.accepted(passage.flight, this.landing(passage));
    this.end(passage, false, true);
  }

  /** The attempt ended with no word on the budget. */
  lost(passage: Passage): void {
    this.landing(passage);
    passage.scope.lost(passage.flight);
    this.end(passage, false);
  }

  refused(passage: Passage, refusal: Refusal): void {
    const { scope, flight, like } = passage;
    const { directory } = this.scopes;
    const now = this.landing(passage);
    this.lastRefused = scope;
    directory.perRoute ||= refusal.perRoute === true;
    if (!refusal.doubtful) directory.learn(like, scope);
    scope.refused(flight, refusal, now);
    this.memory?.noteRefusal(scope, flight.permit);
    // A refusal that its own quota doesn't explain is of a limit over all the quotas.
    const isUnexplained = !refusal.announced && !refusal.doubtful && !scope.quotas.isEmpty && refusal.reach !== 'alike';
    const wait = refusal.reach === 'all' || isUnexplained ? scope.hold(NO_TOKENS, now) : undefined;
    if (wait && isServerPause(wait.cause) && !(wait.isGuess && scope.traffic.running > 0))
      this.pause.extendTo(wait, now);
    this.end(passage, !refusal.doubtful);
  }

  saveAll(): void {
    if (this.memory) for (const scope of this.scopes.directory.all) this.memory.save(scope, true);
  }

  private patienceMs({ isUnavailable }: Streak): number {
    const { maxOutageMs = USUAL_LONGEST_OUTAGE_MS, maxWaitMs = LONGEST_SERVER_WAIT_MS, adapt } = this.options;
    if (isUnavailable) return this.health.hasAnswered ? maxOutageMs : 0;
    return this.hasAccepted && adapt ? maxWaitMs : 0;
  }

  /** The first release knows only the pause of a whole origin, so that is used wherever it says the same. */
  private sharePause(scope: Scope | undefined, waitMs: number): void {
    const isForAll = !scope || (scope === this.scopes.directory.only && !scope.party && !scope.resource);
    const counter = isForAll ? undefined : this.memory?.pauseCounterOf(keyOf(scope));
    this.options.onPause(counter ?? pauseCounter(this.id, this.name), waitMs);
  }

  /** A command has no head, so it has been seen when it ends. Gives the time. */
  private landing({ flight: { start } }: Passage): number {
    const now = this.options.clock.now();
    start.seenAt = Math.min(start.seenAt, now);
    return now;
  }

  private end(passage: Passage, wasRefused: boolean, wasServed = false): void {
    for (const gate of this.gates) gate.onEnd?.(passage.flight);
    this.concurrency?.noteEnd(passage, wasServed);
    this.memory?.save(passage.scope);
    this.scopes.ended(passage, wasRefused);
    this.options.onChange(this.id);
  }
}
