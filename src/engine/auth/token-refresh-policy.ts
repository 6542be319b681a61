import type { Denial } from '../../retry/denial.js';
import type { Blocker } from '../../scheduler/waiter.js';
import { MIN_IN_ROW } from '../../servers/health/failure-watch.js';
import type { Cancel, Clock } from '../../support/clock.js';
import type { Token, TokenSource } from './token-source.js';

/** A token of this age is renewed as soon as it is denied, since it may well have expired. */
const OLD_TOKEN_MS = 30_000;
/**
 * How often one job gets a new token just because its token was old. Without a bound this would never end under a slow
 * limit, where every token is old by the time that it is used.
 */
const MAX_OLD_TOKENS = 2;
/** How long a denied job waits, at most, to see how other jobs fare with the same token. */
const MAX_DECISION_MS = 10_000;
/** How long a denied job waits for another job to be sent, if none is queued or running. */
const NEXT_JOB_WAIT_MS = 100;
/** See `hasEnoughDenials`. */
const MAX_DOUBLINGS = 5;
/**
 * After this many renewals that did not stop the 401s or 403s, the next one needs better evidence that the token is at
 * fault.
 */
const MAX_FUTILE_RENEWALS = 3;

/** One request with a token. */
export interface TokenUse {
  token: Token;
  /** The request's number among those sent under this policy, from 1. */
  number: number;
  isOld: boolean;
  denial?: Denial;
}

/** A job that got a 401 or a 403, and waits to hear whether it is sent again with a new token. */
export interface DeniedJob {
  use: TokenUse;
  /** How often the job has been denied. */
  denials: number;
  settle(resends: boolean): void;
}

export interface TokenRefreshOptions {
  clock: Clock;
  barrier: string;
  server: string;
  callersWait: boolean;
  openBarrier(barrier: string): void;
}

/**
 * Decides, for one access token at one server, whether a 401 or a 403 means that the token has expired or that the job
 * itself is not allowed. The first 401 renews the token at once. After a renewal that did not help, denied jobs wait
 * for later requests: a success shows that the token is good and the denied jobs fail, while several more denials renew
 * the token. A 403 that does not mention the token is always checked in this second way.
 */
export class TokenRefreshPolicy {
  /**
   * How the server has treated the token. `renewed`: it has accepted no request since the last renewal. `useless`: it
   * has denied the renewed token too.
   */
  private status: 'unknown' | 'accepted' | 'renewed' | 'useless' = 'unknown';
  /** The jobs that wait for a decision, each with the time of its denial and how many requests had started by then. */
  private readonly denied = new Map<DeniedJob, { at: number; started: number }>();
  private deniedInRow = 0;
  private started = 0;
  /** The number of the latest request that succeeded. */
  private lastServed = 0;
  /** Whether the last renewal was caused only by 403s that did not mention the token. */
  private wasRenewedFor403s = false;
  private inFlight = 0;
  private queued = 0;
  private cancelTimer: Cancel | undefined;

  constructor(
    readonly source: TokenSource,
    private readonly options: TokenRefreshOptions,
  ) {}

  /** Whether a denied job is waiting for others to be sent. */
  get isDeciding(): boolean {
    return this.denied.size > 0;
  }

  get isIdle(): boolean {
    return this.denied.size + this.inFlight + this.queued === 0;
  }

  /** Holds new requests while the token is being renewed, or while enough denied jobs are waiting for a decision. */
  blocker(): Blocker | undefined {
    const renewal = this.source.blocker();
    if (renewal || !this.hasEnoughDenials) return renewal;
    const { barrier, server } = this.options;
    const reason = `${server} denied several requests: waiting for its other replies`;
    return { barrier, cause: 'reply', until: Number.POSITIVE_INFINITY, reason };
  }

  /** A job that uses this token has joined the permit queue, or left it. */
  countQueued(change: 1 | -1): void {
    this.queued += change;
    this.schedule();
  }

  begin(token: Token): TokenUse {
    this.inFlight += 1;
    return { token, number: ++this.started, isOld: this.options.clock.now() - token.printedAt >= OLD_TOKEN_MS };
  }

  end({ token, number, denial }: TokenUse, httpStatus: number | undefined): void {
    this.inFlight -= 1;
    if (httpStatus !== undefined && this.source.isCurrent(token)) {
      // A renewal that did not cure some 403s may still cure a real 401, so forget that the renewal did not help.
      if (denial === 'sure' && this.wasRenewedFor403s) [this.status, this.wasRenewedFor403s] = ['accepted', false];
      if (httpStatus < 400) this.lastServed = Math.max(this.lastServed, number);
      if (denial) this.deniedInRow += 1;
      else if (httpStatus < 500 && httpStatus !== 429) [this.status, this.deniedInRow] = ['accepted', 0];
      // A success shows the token to be good only for the jobs that were denied before this request started. The token
      // may have expired since.
      if (httpStatus < 400) this.blameJobs(number);
    }
    this.schedule();
  }

  /** Whether a new token could help. If not, the denial is handled as it is in a run with no auth command. */
  mayRenewalHelp(use: TokenUse, denials: number): boolean {
    return this.status !== 'useless' || !this.source.isCurrent(use.token) || hasAged(use, denials);
  }

  /** Takes a denied job, and calls its `settle` once the decision is made. */
  add(job: DeniedJob): void {
    const { source, status } = this;
    const { use, denials } = job;
    if (!source.isCurrent(use.token)) return void job.settle(true);
    const isFirstDenial = source.futileRenewals === 0 && denials === 1 && !this.isDeciding && status !== 'renewed';
    this.denied.set(job, { at: this.options.clock.now(), started: this.started });
    source.onRenewal.add(this.resendAll);
    // An old token that serves other jobs is not renewed for every 403.
    const isOld = hasAged(use, denials) && (use.denial === 'sure' || status !== 'accepted');
    if ((isFirstDenial && use.denial === 'sure') || isOld) this.renew();
    else this.schedule();
  }

  withdraw(job: DeniedJob): void {
    if (!this.denied.delete(job)) return;
    if (!this.isDeciding) this.source.onRenewal.delete(this.resendAll);
    this.schedule();
    this.options.openBarrier(this.options.barrier);
  }

  /** Each futile renewal doubles the denials needed for the next, so that a long run of bad jobs causes few renewals. */
  private get hasEnoughDenials(): boolean {
    return this.denied.size >= MIN_IN_ROW * 2 ** Math.min(MAX_DOUBLINGS, Math.max(0, this.source.futileRenewals - 1));
  }

  private get hasOnlyPlain403s(): boolean {
    return [...this.denied.keys()].every(({ use }) => use.denial === 'possible');
  }

  private get isWorthRenewing(): boolean {
    const isTokenShownGood = [...this.denied.keys()].every(({ use }) => use.number < this.lastServed && !use.isOld);
    if (this.hasOnlyPlain403s && isTokenShownGood && !this.hasEnoughDenials) return false;
    const mayTryAgain = this.source.futileRenewals < MAX_FUTILE_RENEWALS;
    if (this.status !== 'accepted') return this.status === 'unknown' && mayTryAgain;
    // A caller who sends one request at a time never has another to show that the token works.
    return mayTryAgain || !this.options.callersWait || this.deniedInRow >= MIN_IN_ROW;
  }

  /** Sets the time of the decision: as soon as no other request can add evidence, and by the deadline at the latest. */
  private schedule(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    const [first] = this.denied.values();
    if (!first) return;
    const { clock } = this.options;
    const awaitsOthers = this.inFlight > 0 || (this.queued > 0 && !this.hasEnoughDenials);
    const soon = this.hasEnoughDenials ? clock.now() : clock.now() + NEXT_JOB_WAIT_MS;
    const dueAt = Math.min(first.at + MAX_DECISION_MS, awaitsOthers ? Number.POSITIVE_INFINITY : soon);
    this.cancelTimer = clock.at(dueAt, () => this.decide());
  }

  private decide(): void {
    if (this.isWorthRenewing) return void this.renew();
    if (this.status !== 'accepted') this.status = 'useless';
    this.blameJobs(Number.POSITIVE_INFINITY);
  }

  private renew(): void {
    [this.status, this.deniedInRow] = ['renewed', 0];
    this.wasRenewedFor403s = this.hasOnlyPlain403s;
    this.source.renew();
  }

  /** Fails the jobs that were denied before the request with this number started. */
  private blameJobs(number: number): void {
    for (const [job, { started }] of this.denied) {
      if (started >= number) break;
      if (job.denials > 1) this.source.noteFutileRenewal();
      this.withdraw(job);
      job.settle(false);
    }
  }

  private readonly resendAll = (): void => {
    for (const job of [...this.denied.keys()]) {
      this.withdraw(job);
      job.settle(true);
    }
  };
}

function hasAged({ isOld }: TokenUse, denials: number): boolean {
  return isOld && denials <= MAX_OLD_TOKENS;
}
