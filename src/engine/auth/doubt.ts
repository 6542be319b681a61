import type { Denial } from '../../retry/denial.js';
import type { Aside } from '../../scheduler/waiter.js';
import { FEWEST_IN_ROW } from '../../servers/health/watch.js';
import type { Cancel, Clock } from '../../support/clock.js';
import type { Login, Token } from './login.js';

/** A token of this age may well have expired, whatever is known of the jobs. */
const OLD_TOKEN_MS = 30_000;
/** A slow limit can age each new token before it is used, which must not keep a job going for ever. */
const MOST_OLD_TOKENS = 2;
/** How long a denied job waits to see how other jobs fare, and how long for one to come if there is none. */
const LONGEST_DOUBT_MS = 10_000;
const NEXT_JOB_MS = 100;
const MOST_DOUBLINGS = 5;
const MOST_VAIN_GUESSES = 3;

/** One request with a token. */
export interface Use {
  token: Token;
  /** Counts the requests that have started. */
  number: number;
  isOld: boolean;
  denial?: Denial;
}

/** A job that got a 401 or a 403, and waits to hear whether it goes again. */
export interface Denied {
  use: Use;
  /** How often it has been denied. */
  denials: number;
  settle(goesAgain: boolean): void;
}

export interface DoubtOptions {
  clock: Clock;
  barrier: string;
  server: string;
  callersWait: boolean;
  onOpen(barrier: string): void;
}

/**
 * Is a 401 the token's fault or the job's? At first it is taken for the token's. Once a renewal has been in vain,
 * denied jobs wait for the requests after them: one that succeeds clears the token, and several more 401s renew it.
 * A plain 403 is always checked in that way.
 */
export class Doubt {
  /** `renewed`: it has served nothing since it had the token renewed. `useless`: it has denied that token too. */
  private standing: 'unknown' | 'accepted' | 'renewed' | 'useless' = 'unknown';
  /** With when each 401 came, and how many requests had started by then. */
  private readonly denied = new Map<Denied, { at: number; started: number }>();
  private deniedInRow = 0;
  private started = 0;
  /** The number of the latest request that succeeded. */
  private lastServed = 0;
  /** Whether nothing but plain 403s had the token renewed. */
  private wasRenewedOnGuess = false;
  private inFlight = 0;
  private inLine = 0;
  private cancelTimer: Cancel | undefined;

  constructor(
    readonly login: Login,
    private readonly options: DoubtOptions,
  ) {}

  /** Whether a denied job is waiting for others to be sent. */
  get isOpen(): boolean {
    return this.denied.size > 0;
  }

  get isIdle(): boolean {
    return this.denied.size + this.inFlight + this.inLine === 0;
  }

  hold(): Aside | undefined {
    const aside = this.login.hold();
    if (aside || !this.hasEnough) return aside;
    const { barrier, server } = this.options;
    const reason = `${server} denied several requests: waiting for its other replies`;
    return { barrier, cause: 'reply', until: Number.POSITIVE_INFINITY, reason };
  }

  /** A job has joined the line for a permit, or left it. */
  countInLine(change: 1 | -1): void {
    this.inLine += change;
    this.schedule();
  }

  begin(token: Token): Use {
    this.inFlight += 1;
    return { token, number: ++this.started, isOld: this.options.clock.now() - token.printedAt >= OLD_TOKEN_MS };
  }

  end({ token, number, denial }: Use, status: number | undefined): void {
    this.inFlight -= 1;
    if (status !== undefined && this.login.isCurrent(token)) {
      // That a new token did not mend some 403s says nothing of whether one would mend a 401.
      if (denial === 'sure' && this.wasRenewedOnGuess) [this.standing, this.wasRenewedOnGuess] = ['accepted', false];
      if (status < 400) this.lastServed = Math.max(this.lastServed, number);
      if (denial) this.deniedInRow += 1;
      else if (status < 500 && status !== 429) [this.standing, this.deniedInRow] = ['accepted', 0];
      // A request that was on its way before a 401 came may have arrived before the token expired.
      if (status < 400) this.blameJobs(number);
    }
    this.schedule();
  }

  /** Whether a new token could help. If not, the 401 counts against the credential, as one with no command does. */
  questions(use: Use, denials: number): boolean {
    return this.standing !== 'useless' || !this.login.isCurrent(use.token) || hasAged(use, denials);
  }

  add(job: Denied): void {
    const { login, standing } = this;
    const { use, denials } = job;
    if (!login.isCurrent(use.token)) return void job.settle(true);
    const isPlain = login.vainRenewals === 0 && denials === 1 && !this.isOpen && standing !== 'renewed';
    this.denied.set(job, { at: this.options.clock.now(), started: this.started });
    login.onRenewal.add(this.sendAllAgain);
    // An old token that serves other jobs is not renewed for every 403.
    const isOld = hasAged(use, denials) && (use.denial === 'sure' || standing !== 'accepted');
    if ((isPlain && use.denial === 'sure') || isOld) this.renew();
    else this.schedule();
  }

  withdraw(job: Denied): void {
    if (!this.denied.delete(job)) return;
    if (!this.isOpen) this.login.onRenewal.delete(this.sendAllAgain);
    this.schedule();
    this.options.onOpen(this.options.barrier);
  }

  /** Each renewal in vain doubles the 401s that it takes, so that a stretch of bad jobs costs few. */
  private get hasEnough(): boolean {
    return this.denied.size >= FEWEST_IN_ROW * 2 ** Math.min(MOST_DOUBLINGS, Math.max(0, this.login.vainRenewals - 1));
  }

  private get hasOnlyGuesses(): boolean {
    return [...this.denied.keys()].every(({ use }) => use.denial === 'possible');
  }

  private get isWorthRenewing(): boolean {
    const isOvertaken = [...this.denied.keys()].every(({ use }) => use.number < this.lastServed && !use.isOld);
    if (this.hasOnlyGuesses && isOvertaken && !this.hasEnough) return false;
    const mayGuess = this.login.vainRenewals < MOST_VAIN_GUESSES;
    if (this.standing !== 'accepted') return this.standing === 'unknown' && mayGuess;
    // A caller who sends one request at a time never has another to show that the token works.
    return mayGuess || !this.options.callersWait || this.deniedInRow >= FEWEST_IN_ROW;
  }

  private schedule(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    const [first] = this.denied.values();
    if (!first) return;
    const { clock } = this.options;
    const awaitsOthers = this.inFlight > 0 || (this.inLine > 0 && !this.hasEnough);
    const soon = this.hasEnough ? clock.now() : clock.now() + NEXT_JOB_MS;
    const dueAt = Math.min(first.at + LONGEST_DOUBT_MS, awaitsOthers ? Number.POSITIVE_INFINITY : soon);
    this.cancelTimer = clock.at(dueAt, () => this.decide());
  }

  private decide(): void {
    if (this.isWorthRenewing) return void this.renew();
    if (this.standing !== 'accepted') this.standing = 'useless';
    this.blameJobs(Number.POSITIVE_INFINITY);
  }

  private renew(): void {
    [this.standing, this.deniedInRow] = ['renewed', 0];
    this.wasRenewedOnGuess = this.hasOnlyGuesses;
    this.login.renew();
  }

  /** The 401 stands for those that had it before the request of this number started. */
  private blameJobs(number: number): void {
    for (const [job, { started }] of this.denied) {
      if (started >= number) break;
      if (job.denials > 1) this.login.noteVainRenewal();
      this.withdraw(job);
      job.settle(false);
    }
  }

  private readonly sendAllAgain = (): void => {
    for (const job of [...this.denied.keys()]) {
      this.withdraw(job);
      job.settle(true);
    }
  };
}

function hasAged({ isOld }: Use, denials: number): boolean {
  return isOld && denials <= MOST_OLD_TOKENS;
}
