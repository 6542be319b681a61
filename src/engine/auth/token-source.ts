import type { RequestHeaders } from '../../job/job.js';
import type { Blocker } from '../../scheduler/waiter.js';
import type { Clock } from '../../support/clock.js';
import { digest } from '../../support/digest.js';

/** One `--auth-command`, and what messages call it. */
export interface AuthCommand {
  command: string;
  name: string;
}

/** An access token: the headers that one run of the auth command printed. */
export interface Token {
  readonly headers: RequestHeaders;
  readonly printedAt: number;
}

export interface TokenSourceOptions {
  clock: Clock;
  /** Runs the command. A rejection stops the engine. */
  run(command: AuthCommand): Promise<RequestHeaders>;
  openBarrier(barrier: string): void;
  onError(error: unknown): void;
}

/** Keeps the access token of one auth command. While the command runs, the jobs that need the token wait. */
export class TokenSource {
  /** A digest of the command. It identifies the credential across renewals, and is safe to store. */
  readonly id: string;
  token: Token | undefined;
  /** How many renewals did not help: a job was denied both before and after. */
  futileRenewals = 0;
  readonly onRenewal = new Set<() => void>();
  private isRunning = false;
  private lastFutile: Token | undefined;
  private readonly whileRunning: Blocker;

  constructor(
    private readonly command: AuthCommand,
    private readonly options: TokenSourceOptions,
  ) {
    this.id = digest(`auth-command ${command.command}`).slice(0, 16);
    const reason = `waiting for ${command.name}`;
    this.whileRunning = { barrier: `token ${this.id}`, cause: 'auth', until: Number.POSITIVE_INFINITY, reason };
  }

  /** Returns a wait while the command runs. The first call starts the command, since there is no token yet. */
  blocker(): Blocker | undefined {
    if (!this.token) this.renew();
    return this.isRunning ? this.whileRunning : undefined;
  }

  isCurrent(token: Token): boolean {
    return !this.isRunning && token === this.token;
  }

  renew(): void {
    if (this.isRunning) return;
    const { clock, run, openBarrier, onError } = this.options;
    this.isRunning = true;
    run(this.command)
      .then((headers) => {
        this.token = { headers, printedAt: clock.now() };
        this.isRunning = false;
        openBarrier(this.whileRunning.barrier);
      })
      .catch(onError);
    for (const callback of [...this.onRenewal]) callback();
  }

  noteFutileRenewal(): void {
    if (this.lastFutile !== this.token) this.futileRenewals += 1;
    this.lastFutile = this.token;
  }
}
