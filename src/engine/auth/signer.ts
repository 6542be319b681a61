import type { Attempt } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders, Task } from '../../job/job.js';
import { statusOf } from '../../job/signals.js';
import type { Verdict } from '../../retry/classify.js';
import { denialOf } from '../../retry/denial.js';
import type { Aside } from '../../scheduler/waiter.js';
import type { Course } from '../course.js';
import { credentialOf } from '../credential.js';
import type { Plan } from '../planner.js';
import { namesOtherHost, type Rule } from '../rules.js';
import type { Denied, Doubt, Use } from './doubt.js';
import type { AuthCommand, Token } from './login.js';
import type { Logins } from './logins.js';

/** Gives one job's requests the token that they may have, and tells how it fared. */
export class Signer {
  /** Nothing while the task in hand needs no token. */
  private doubt: Doubt | undefined;
  private use: Use | undefined;
  private denials = 0;
  private isInLine = false;
  private hasLeftHome = false;

  constructor(
    private readonly logins: Logins,
    private readonly course: Course,
    private readonly credentialOrigin: string | undefined,
  ) {}

  /** Whether its request would show if the denials of other jobs are their own. */
  get isWanted(): boolean {
    return this.doubt?.isOpen === true;
  }

  /** The task in hand joins the line. Gives its credential, which is the same for every token of a command. */
  join({ rule, originId, originName }: Plan): string {
    const { task } = this.course;
    const command = this.commandFor(task, rule);
    const login = command && this.logins.loginFor(command);
    const credential = credentialOf(task, rule?.headers) + (login?.id ?? '');
    this.doubt = login && this.logins.doubtFor(login, `${originId} ${credential}`, originName);
    this.doubt?.countInLine(1);
    this.isInLine = true;
    return credential;
  }

  leave(): void {
    if (this.isInLine) this.doubt?.countInLine(-1);
    this.isInLine = false;
  }

  hold(): Aside | undefined {
    return this.doubt?.hold();
  }

  /** The request starts. Gives the headers that are added to its own. */
  sign(ruleHeaders: RequestHeaders | undefined): RequestHeaders | undefined {
    const { doubt } = this;
    if (!doubt) return ruleHeaders;
    // `hold` has let it pass, so there is a token.
    this.use = doubt.begin(doubt.login.token as Token);
    const { headers: own, relay } = this.course.task as HttpTask;
    const printed = Object.entries(this.use.token.headers).filter(([name]) => relay || !Object.hasOwn(own, name));
    return { ...ruleHeaders, ...Object.fromEntries(printed) };
  }

  /** The request has ended. Gives whether it was denied, and that may be the token's fault. */
  noteEnd(attempt: Attempt, verdict: Verdict): boolean {
    const { doubt, use } = this;
    if (!doubt || !use) return false;
    use.denial = denialOf(attempt, verdict);
    doubt.end(use, attempt.reply && statusOf(attempt.reply));
    if (!use.denial || !doubt.questions(use, ++this.denials)) return false;
    // A streamed body is gone, but the next request can still have a new token.
    if (!this.course.canResend) doubt.add({ use, denials: this.denials, settle: (): void => undefined });
    return this.course.canResend;
  }

  /** For after such a denial: `settle` hears whether the job goes again. */
  question(settle: Denied['settle']): { ask(): void; cancel(): void } {
    const doubt = this.doubt as Doubt;
    const denied: Denied = { use: this.use as Use, denials: this.denials, settle };
    return { ask: (): void => doubt.add(denied), cancel: (): void => doubt.withdraw(denied) };
  }

  private commandFor(task: Task, rule: Rule | undefined): AuthCommand | undefined {
    const { listed } = this.course;
    if (task.kind !== 'http' || listed.kind !== 'http') return undefined;
    const home = this.credentialOrigin ?? listed.origin;
    // As with headers, a redirect back does not bring the token back: the other origin chose where it leads.
    this.hasLeftHome = task.origin !== home || (this.hasLeftHome && task !== listed);
    // What the proxy adds replaces its client's, which is often a placeholder that a library insists on.
    if (!task.relay && task.headers.authorization !== undefined) return undefined;
    if (this.hasLeftHome) return rule && namesOtherHost(rule, home) ? rule.authCommand : undefined;
    return rule?.authCommand ?? (rule?.headers?.authorization === undefined ? this.logins.options.command : undefined);
  }
}
