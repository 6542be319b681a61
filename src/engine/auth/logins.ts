import type { RequestHeaders } from '../../job/job.js';
import type { Clock } from '../../support/clock.js';
import { Doubt } from './doubt.js';
import { type AuthCommand, Login } from './login.js';

const MOST_IDLE_DOUBTS = 1024;

export interface AuthOptions {
  /** For the jobs whose rule has none. */
  command?: AuthCommand;
  /** Gives the headers that a command prints. It rejects if the run can't go on, and the signal ends it. */
  run(command: AuthCommand, signal: AbortSignal): Promise<RequestHeaders>;
}

export interface LoginsOptions extends AuthOptions {
  clock: Clock;
  callersWait: boolean;
  onOpen(barrier: string): void;
  onError(error: unknown): void;
}

/** A run's auth commands, and how their tokens fare at each server. */
export class Logins {
  private readonly logins = new Map<string, Login>();
  private readonly doubts = new Map<string, Doubt>();
  private readonly stopping = new AbortController();
  private sweepAt = MOST_IDLE_DOUBTS;

  constructor(readonly options: LoginsOptions) {}

  /** Rules that have the same command share its token. */
  loginFor(command: AuthCommand): Login {
    let login = this.logins.get(command.command);
    if (!login) {
      const { clock, run, onOpen, onError } = this.options;
      const { signal } = this.stopping;
      login = new Login(command, {
        clock,
        run: (): Promise<RequestHeaders> => (signal.aborted ? Promise.reject(signal.reason) : run(command, signal)),
        onOpen,
        onError: (error: unknown): void => (signal.aborted ? undefined : onError(error)),
      });
      this.logins.set(command.command, login);
    }
    return login;
  }

  /** `key` tells origins and credentials apart: that one server takes a token says nothing of another. */
  doubtFor(login: Login, key: string, server: string): Doubt {
    let doubt = this.doubts.get(key);
    if (!doubt) {
      if (this.doubts.size >= this.sweepAt) this.sweep();
      const { clock, callersWait, onOpen } = this.options;
      doubt = new Doubt(login, { clock, callersWait, onOpen, server, barrier: `doubt ${key}` });
      this.doubts.set(key, doubt);
    }
    return doubt;
  }

  /** Ends the commands that are running. */
  stop(): void {
    this.stopping.abort();
  }

  private sweep(): void {
    for (const [key, doubt] of this.doubts) if (doubt.isIdle) this.doubts.delete(key);
    this.sweepAt = 2 * this.doubts.size + MOST_IDLE_DOUBTS;
  }
}
