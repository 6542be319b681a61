import type { Attempt } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders, Task } from '../../job/job.js';
import { statusOf } from '../../job/signals.js';
import type { Verdict } from '../../retry/classify.js';
import { denialOf } from '../../retry/denial.js';
import type { Blocker } from '../../scheduler/waiter.js';
import { credentialOf } from '../credential.js';
import type { JobState } from '../job-state.js';
import type { Plan } from '../planner.js';
import { namesOtherHost, type Rule } from '../rules.js';
import type { DeniedJob, TokenRefreshPolicy, TokenUse } from './token-refresh-policy.js';
import type { AuthCommand, Token } from './token-source.js';
import type { TokenSources } from './token-sources.js';

/** Adds the auth command's access token to one job's requests, and reports their answers to the refresh policy. */
export class JobAuth {
  /** Unset while the current request needs no token. */
  private policy: TokenRefreshPolicy | undefined;
  private use: TokenUse | undefined;
  private denials = 0;
  private isQueued = false;
  private hasLeftOrigin = false;

  constructor(
    private readonly sources: TokenSources,
    private readonly state: JobState,
    private readonly credentialOrigin: string | undefined,
  ) {}

  /** Whether denied jobs are waiting for a request like this job's to show whether the token still works. */
  get isNeededAsTest(): boolean {
    return this.policy?.isDeciding === true;
  }

  /**
   * Called as the job joins the permit queue. Returns an id of its credential, which stays the same across renewals.
   */
  joinQueue({ rule, originId, originName }: Plan): string {
    const { task } = this.state;
    const command = this.commandFor(task, rule);
    const source = command && this.sources.sourceFor(command);
    const credential = credentialOf(task, rule?.headers) + (source?.id ?? '');
    this.policy = source && this.sources.policyFor(source, `${originId} ${credential}`, originName);
    this.policy?.countQueued(1);
    this.isQueued = true;
    return credential;
  }

  leaveQueue(): void {
    if (this.isQueued) this.policy?.countQueued(-1);
    this.isQueued = false;
  }

  blocker(): Blocker | undefined {
    return this.policy?.blocker();
  }

  /** Called as the request starts. Returns the headers to add to it: its rule's, and the token's. */
  addToken(ruleHeaders: RequestHeaders | undefined): RequestHeaders | undefined {
    const { policy } = this;
    if (!policy) return ruleHeaders;
    // There is a token, or `blocker` would have held the request.
    this.use = policy.begin(policy.source.token as Token);
    const { headers: own, relay } = this.state.task as HttpTask;
    const printed = Object.entries(this.use.token.headers).filter(([name]) => relay || !Object.hasOwn(own, name));
    return { ...ruleHeaders, ...Object.fromEntries(printed) };
  }

  /** Called as the request ends. Returns true if it was denied and may succeed with a new token. */
  noteEnd(attempt: Attempt, verdict: Verdict): boolean {
    const { policy, use } = this;
    if (!policy || !use) return false;
    use.denial = denialOf(attempt, verdict);
    policy.end(use, attempt.reply && statusOf(attempt.reply));
    if (!use.denial || !policy.mayRenewalHelp(use, ++this.denials)) return false;
    // A request with a streamed body can't be sent again, but its denial can still renew the token for later ones.
    if (!this.state.canResend) policy.add({ use, denials: this.denials, settle: (): void => undefined });
    return this.state.canResend;
  }

  /**
   * Prepares the job's denial for the refresh policy. After `submit`, `settle` is called with whether the job is sent
   * again.
   */
  denial(settle: DeniedJob['settle']): { submit(): void; cancel(): void } {
    const policy = this.policy as TokenRefreshPolicy;
    const denied: DeniedJob = { use: this.use as TokenUse, denials: this.denials, settle };
    return { submit: (): void => policy.add(denied), cancel: (): void => policy.withdraw(denied) };
  }

  /** The auth command whose token this request may carry, if any. */
  private commandFor(task: Task, rule: Rule | undefined): AuthCommand | undefined {
    const { original } = this.state;
    if (task.kind !== 'http' || original.kind !== 'http') return undefined;
    const tokenOrigin = this.credentialOrigin ?? original.origin;
    // Once redirected to another origin, the job gets no token even if it is sent back: that origin chose the URL.
    this.hasLeftOrigin = task.origin !== tokenOrigin || (this.hasLeftOrigin && task !== original);
    // A job's own Authorization header wins, except in the proxy, where a client's is often only a placeholder.
    if (!task.relay && task.headers.authorization !== undefined) return undefined;
    if (this.hasLeftOrigin) return rule && namesOtherHost(rule, tokenOrigin) ? rule.authCommand : undefined;
    return rule?.authCommand ?? (rule?.headers?.authorization === undefined ? this.sources.options.command : undefined);
  }
}
