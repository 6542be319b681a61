import type { RequestHeaders } from '../../job/job.js';
import type { Aside } from '../../scheduler/waiter.js';
import type { Clock } from '../../support/clock.js';
import { digest } from '../../support/digest.js';

/** One `--auth-command`, and what messages call it. */
export interface AuthCommand {
  command: string;
  name: string;
}

/** What one run of the command printed. */
export interface Token {
  readonly headers: RequestHeaders;
  readonly printedAt: number;
}

export interface LoginOptions {
  clock: Clock;
  /** Runs the command. It rejects if the run can't go on. */
  run(command: AuthCommand): Promise<RequestHeaders>;
  onOpen(barrier: string): void;
  onError(error: unknown): void;
}

/** Keeps the token of one command, and holds its jobs while the command runs. */
export class Login {
  /** Stands for all its tokens, and is safe to store. */
  readonly id: string;
  /** The latest. */
  token: Token | undefined;
  /** How many tokens were denied to a job that the token before had been denied to as well. */
  vainRenewals = 0;
  readonly onRenewal = new Set<() => void>();
  private isRunning = false;
  private lastVain: Token | undefined;
  private readonly aside: Aside;

  constructor(
    private readonly command: AuthCommand,
    private readonly options: LoginOptions,
  ) {
    this.id = digest(`auth-command ${command.command}`).slice(0, 16);
    const reason = `waiting for ${command.name}`;
    this.aside = { barrier: `login ${this.id}`, cause: 'reply', until: Number.POSITIVE_INFINITY, reason };
  }

  /** The first job to ask starts the command. */
  hold(): Aside | undefined {
    if (!this.token) this.renew();
    return this.isRunning ? this.aside : undefined;
  }

  isCurrent(token: Token): boolean {
    return !this.isRunning && token === this.token;
  }

  renew(): void {
    if (this.isRunning) return;
    const { clock, run, onOpen, onError } = this.options;
    this.isRunning = true;
    run(this.command)
      .then((headers) => {
        this.token = { headers, printedAt: clock.now() };
        this.isRunning = false;
        onOpen(this.aside.barrier);
      })
      .catch(onError);
    for (const callback of [...this.onRenewal]) callback();
  }

  noteVainRenewal(): void {
    if (this.lastVain !== this.token) this.vainRenewals += 1;
    this.lastVain = this.token;
  }
}
