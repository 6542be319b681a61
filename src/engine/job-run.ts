import { type Attempt, type AttemptContext, discardOutput, type Reply } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Outcome } from '../job/result.js';
import type { Wait } from '../job/wait.js';
import { classify, failIfRejected, OK } from '../retry/classify.js';
import { SERVED, signOf } from '../retry/sign.js';
import type { LeadGate } from '../servers/gates/lead.js';
import type { Trouble } from '../servers/health/case.js';
import type { Passage } from '../servers/scopes/scopes.js';
import type { Flight } from '../servers/traffic.js';
import { causeOf, FatalError, UsageError } from '../support/errors.js';
import type { Place } from '../support/roster.js';
import { Signer } from './auth/signer.js';
import { Course } from './course.js';
import type { LineEvents } from './line.js';
import { Line } from './line.js';
import type { Plan } from './planner.js';
import { maxWaitOf, retriesFor } from './policy.js';
import type { Settlement } from './pricing.js';
import type { Receiver } from './receiver.js';
import type { Run, Runtime } from './runtime.js';
import { runStandIns } from './stand-in.js';
import { afterAttempt } from './steps/after-attempt.js';
import { fallBack } from './steps/fall-back.js';
import { endLimited } from './steps/limited.js';
import { afterOutage, isAtStake } from './steps/outage.js';
import type { Next } from './steps/step.js';
import type { Ticket } from './ticket.js';
import type { Visit } from './visit.js';

type Retry = Extract<Next, { kind: 'retry' }>;
type StandIn = Extract<Next, { kind: 'stand-in' }>;

/** Takes one job through the queue and its attempts. The steps say what comes next, and this carries it out. */
export class JobRun implements Run, LineEvents {
  place: Place<Run> | undefined;
  private readonly course: Course;
  private readonly line: Line;
  private readonly signer: Signer | undefined;
  private context: AttemptContext | undefined;
  private isHop = false;
  /** The gate of the server that redirected it, if it has had to begin again. */
  private lead: LeadGate | undefined;

  constructor(
    private readonly engine: Runtime,
    readonly job: Job,
    private readonly receiver: Receiver,
  ) {
    this.course = new Course(job, receiver.policy ?? engine.options.policy);
    this.signer = engine.logins && new Signer(engine.logins, this.course, receiver.credentialOrigin);
    this.line = new Line(engine, this, this, receiver.order, this.signer);
  }

  /** Joins the line for the next attempt. */
  enqueue(): void {
    const { engine, job, course } = this;
    if (this.isStopped) return void this.cutShort();
    let plan: Plan;
    try {
      plan = engine.planner.plan(course.task, job);
    } catch (error) {
      return void engine.inSlot(this, () => this.deliver(course.primary?.outcome ?? 'failed', causeOf(error)));
    }
    course.dropLargeOutput();
    this.line.join(plan, course.task, job.maxWaitMs ?? maxWaitOf(course.policy));
  }

  isDue(): boolean {
    return this.receiver.isDue?.() ?? true;
  }

  onStart(ticket: Ticket, passage: Passage): void {
    const { course } = this;
    const { lead } = ticket.keeper;
    if (course.task === course.listed && course.restarts > 0) this.lead = lead;
    if (course.task === course.listed && (course.restarts > 0 || lead.isNeeded)) lead.lead(passage.flight);
    this.engine.inSlot(this, () => this.attempt(ticket, passage));
  }

  onGiveUp(wait: Wait): void {
    this.engine.inSlot(this, () => this.follow(endLimited(this.course, wait, this.engine.clock.now())));
  }

  stop(): void {
    if (this.line.leave()) this.cutShort();
  }

  abort(): void {
    this.stop();
    this.context?.abort?.();
  }

  private follow(next: Next): void | Promise<void> {
    switch (next.kind) {
      case 'hop':
      case 'attempt':
        this.isHop = next.kind === 'hop';
        return this.enqueue();
      case 'retry':
        return this.retry(next);
      case 'await':
        return this.awaitFault(next.trouble);
      case 'denied':
        return this.awaitToken(next.otherwise);
      case 'fail':
        this.line.close();
        return this.follow(fallBack(this.course, next, this.isStopped));
      case 'stand-in':
        return this.standIn(next);
      case 'end':
        return this.deliver(next.outcome, next.error, next.wait);
    }
  }

  private async attempt(ticket: Ticket, passage: Passage): Promise<void> {
    const { engine, course } = this;
    const { permit } = passage.flight;
    this.noteStart(ticket, passage.flight);
    const { billing } = ticket.plan;
    const settlement = billing && engine.options.pricing?.open({ ...billing, task: course.task, permit });
    const attempt = await this.execute(course.task, {
      tap: settlement?.tap,
      ruleHeaders: this.signer ? this.signer.sign(ticket.plan.rule?.headers) : ticket.plan.rule?.headers,
      onSent: (agoMs = 0): void => ticket.keeper.sent(passage, engine.clock.now() - agoMs),
      onReply: (reply: Reply): void =>
        ticket.keeper.answered(passage, reply, reply.status < 400 && !course.policy.throttledWhen),
    });
    // Its hop or retry must be in line before the next permit is given.
    return engine.queue.together(() => this.follow(this.conclude(attempt, ticket, passage, settlement)));
  }

  private conclude(
    attempt: Attempt,
    { plan, like, maxWaitMs }: Ticket,
    passage: Passage,
    settlement?: Settlement,
  ): Next {
    const { engine, course } = this;
    const { task, policy } = course;
    const { permit, startedAt, tokens } = passage.flight;
    const { ignoresRefusals, maxOutageMs, random = Math.random } = engine.options;
    const visit = this.line.visit as Visit;
    const now = engine.clock.now();
    course.keep(attempt);
    const durationMs = now - startedAt;
    course.durationMs += durationMs;
    if (plan.bound) engine.hostSlots.release(plan.bound);
    if (attempt.left === false) permit.unused(now);
    else if (task.kind === 'command' || (task.kind === 'call' && task.call)) permit.seen(now);
    // A request that got no answer may still be on its way, and a bare permit has yet to be used.
    else permit.sent(now);

    failIfRejected(task, attempt, policy);
    let verdict = classify(task, attempt, policy, tokens);
    const doubtsToken = this.signer?.noteEnd(attempt, verdict) ?? false;
    settlement?.end(attempt);
    // A refusal that a dearer count explains teaches no pace.
    if (verdict.kind === 'refused' && settlement?.refused(attempt))
      verdict.refusal = { ...verdict.refusal, announced: true };
    const mayBeDown = maxOutageMs !== undefined && retriesFor(policy, task) > 0;
    if (ignoresRefusals && verdict.kind !== 'ok' && verdict.refusal) visit.report(passage, SERVED, OK, false);
    else
      verdict = visit.report(
        passage,
        doubtsToken ? { kind: 'none' } : signOf(task, attempt, verdict, mayBeDown),
        verdict,
        isAtStake(course, attempt, verdict),
      );
    if (this.lead && verdict.kind === 'ok' && !attempt.redirect) this.lead.isNeeded = true;
    if (verdict.kind === 'ok' && !attempt.redirect && !this.passes(attempt, task))
      verdict = { kind: 'failed', retry: false };
    const doubt = attempt.reply?.signals.doubt;
    if (doubt && verdict.kind === 'ok') engine.noteDoubt(doubt);
    const { record, origin } = visit;
    const narrow = (cause: string): boolean => engine.narrow(cause);
    const next = afterAttempt(course, {
      attempt,
      verdict,
      record,
      doubtsToken,
      startedAt,
      now,
      server: origin.name,
      maxWaitMs,
      random,
      narrow,
      isPaused: passage.scope.traffic.streak !== undefined,
      hold: () => origin.holdAside(like, tokens),
    });
    const { kind } = verdict;
    const { trouble } = record;
    const goesAgain = next.kind !== 'fail' && next.kind !== 'end';
    engine.options.onEvent?.({ type: 'tried', task, attempt, verdict: kind, permit, durationMs, trouble, goesAgain });
    return next;
  }

  private passes(attempt: Attempt, task: Task): boolean {
    attempt.error = this.receiver.inspect?.(attempt, task);
    if (attempt.error !== undefined) attempt.fault = 'final';
    return attempt.error === undefined;
  }

  private noteStart({ waitingSince, plan: { rule } }: Ticket, { permit, startedAt }: Flight): void {
    const { course, job } = this;
    const waitedMs = waitingSince === undefined ? 0 : startedAt - this.line.queuedAt;
    course.waitedMs += waitedMs;
    course.startedAt ??= Date.now();
    if (!this.isHop) course.attempts += 1;
    this.isHop = false;
    this.receiver.onPermit?.(permit);
    const { task, attempts: attempt } = course;
    this.engine.options.onEvent?.({ type: 'start', job, task, attempt, waitedMs, permit, rule });
  }

  private async retry({ waitMs, isRefusal, yields }: Retry): Promise<void> {
    const { engine, course, job } = this;
    const { policy, last, attempts, error = '' } = course;
    const { onEvent } = engine.options;
    const dueAt = engine.clock.now() + waitMs;
    onEvent?.(isRefusal ? { type: 'refused', job, error } : { type: 'retry', job, error, delayMs: waitMs });
    if (yields) this.line.yield();
    if (policy.onRetry && last && !this.isStopped) {
      const attempt = await this.execute(policy.onRetry(last, attempts), { isHook: true });
      onEvent?.({ type: 'hook', job, attempt });
      discardOutput(attempt);
    }
    engine.retrying.add(this);
    if (waitMs === 0 || this.isStopped) return this.enqueue();
    course.waitedMs += waitMs;
    course.dropLargeOutput();
    this.line.backOff(dueAt, () => this.enqueue());
  }

  private awaitFault(trouble: Trouble): void {
    if (this.isStopped) return void this.cutShort();
    const { engine, course, line } = this;
    const { record } = line.visit as Visit;
    engine.retrying.add(this);
    line.awaitFault(trouble, () => engine.inSlot(this, () => this.follow(afterOutage(course, record, trouble))));
  }

  private awaitToken(otherwise: () => Next): void {
    if (this.isStopped) return void this.cutShort();
    const { engine, line } = this;
    engine.retrying.add(this);
    line.awaitToken((goesAgain) =>
      engine.inSlot(this, () => this.follow(goesAgain ? { kind: 'attempt' } : otherwise())),
    );
  }

  private async standIn(next: StandIn): Promise<void> {
    const ending = await runStandIns(this.course, next, {
      isInterrupted: (): boolean => this.engine.stopped === 'interrupted' || this.job.signal?.aborted === true,
      execute: (task: Task): Promise<Attempt> => this.execute(task, {}),
      passes: (attempt: Attempt, task: Task): boolean => this.passes(attempt, task),
    });
    return this.follow(ending);
  }

  /** The run is stopping, or the caller has gone. A job that has been tried still ends in an outcome. */
  private cutShort(): void {
    const { attempts, primary, error = 'redirected' } = this.course;
    if (attempts === 0 && !primary) {
      this.line.close();
      this.receiver.drop();
      this.engine.forget(this);
      return;
    }
    const why = `${error} (stopped before the next attempt)`;
    this.engine.inSlot(this, () => this.deliver(primary?.outcome ?? 'failed', why, primary?.wait));
  }

  /** The engine forgets a job whose delivery has failed. */
  private deliver(outcome: Outcome, error?: string, wait?: Wait): void | Promise<void> {
    this.line.close();
    const delivering = this.receiver.deliver(this.course.resultOf(outcome, error, wait));
    return delivering ? delivering.then(() => this.engine.forget(this)) : this.engine.forget(this);
  }

  private async execute(task: Task, extra: Partial<AttemptContext>): Promise<Attempt> {
    const { engine, job } = this;
    const { attempts: number, error: lastError } = this.course;
    const { ruleHeaders, isHook = false, onSent = ignore, onReply = ignore, tap } = extra;
    this.context = { job, number, lastError, ruleHeaders, isHook, onSent, onReply, tap };
    engine.retrying.delete(this);
    try {
      return await engine.options.execute(task, this.context);
    } catch (error) {
      if (error instanceof FatalError || error instanceof UsageError) throw error;
      return { error: `unexpected error: ${causeOf(error)}`, fault: 'final' };
    } finally {
      this.context = undefined;
    }
  }

  private get isStopped(): boolean {
    return this.engine.stopped !== undefined || this.job.signal?.aborted === true;
  }
}

function ignore(): void {}
