import type { RequestHeaders } from '../../job/job.js';
import type { Clock } from '../../support/clock.js';
import { TokenRefreshPolicy } from './token-refresh-policy.js';
import { type AuthCommand, TokenSource } from './token-source.js';

const MAX_IDLE_POLICIES = 1024;

export interface AuthOptions {
  /** The auth command for jobs whose rule has none of its own. */
  command?: AuthCommand;
  /** Returns the headers that a command prints. A rejection stops the engine. The signal ends the command. */
  run(command: AuthCommand, signal: AbortSignal): Promise<RequestHeaders>;
}

export interface TokenSourcesOptions extends AuthOptions {
  clock: Clock;
  callersWait: boolean;
  openBarrier(barrier: string): void;
  onError(error: unknown): void;
}

/** Holds a run's `TokenSource` for each auth command, and its `TokenRefreshPolicy` for each server and credential. */
export class TokenSources {
  private readonly sources = new Map<string, TokenSource>();
  private readonly policies = new Map<string, TokenRefreshPolicy>();
  private readonly stopping = new AbortController();
  private sweepAt = MAX_IDLE_POLICIES;

  constructor(readonly options: TokenSourcesOptions) {}

  /** Rules that have the same command share its token. */
  sourceFor(command: AuthCommand): TokenSource {
    let source = this.sources.get(command.command);
    if (!source) {
      const { clock, run, openBarrier, onError } = this.options;
      const { signal } = this.stopping;
      source = new TokenSource(command, {
        clock,
        run: (): Promise<RequestHeaders> => (signal.aborted ? Promise.reject(signal.reason) : run(command, signal)),
        openBarrier,
        onError: (error: unknown): void => (signal.aborted ? undefined : onError(error)),
      });
      this.sources.set(command.command, source);
    }
    return source;
  }

  /** `key` names the origin and the credential, because one server may accept a token that another denies. */
  policyFor(source: TokenSource, key: string, server: string): TokenRefreshPolicy {
    let policy = this.policies.get(key);
    if (!policy) {
      if (this.policies.size >= this.sweepAt) this.sweep();
      const { clock, callersWait, openBarrier } = this.options;
      policy = new TokenRefreshPolicy(source, { clock, callersWait, openBarrier, server, barrier: `policy ${key}` });
      this.policies.set(key, policy);
    }
    return policy;
  }

  /** Ends the commands that are running. */
  stop(): void {
    this.stopping.abort();
  }

  /** A crawl may reach millions of servers, so policies with no jobs are dropped. */
  private sweep(): void {
    for (const [key, policy] of this.policies) if (policy.isIdle) this.policies.delete(key);
    this.sweepAt = 2 * this.policies.size + MAX_IDLE_POLICIES;
  }
}
