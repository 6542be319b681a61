import { type Attempt, type AttemptContext, discardOutput, type Reply } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Outcome } from '../job/result.js';
import type { Wait } from '../job/wait.js';
import { classify } from '../retry/classify.js';
import type { Permit } from '../scheduler/permit.js';
import type { Flight } from '../servers/traffic.js';
import type { Cancel } from '../support/clock.js';
import { BadJobError } from '../support/errors.js';
import type { Place } from '../support/roster.js';
import { Course } from './course.js';
import type { Plan } from './planner.js';
import { maxWaitOf } from './policy.js';
import type { Receiver } from './receiver.js';
import type { Run, Runtime } from './runtime.js';
import { afterAttempt } from './steps/after-attempt.js';
import { fallBack } from './steps/fall-back.js';
import { endLimited } from './steps/limited.js';
import type { Next } from './steps/step.js';
import type { Holder } from './ticket.js';
import { Ticket } from './ticket.js';

type Retry = Extract<Next, { kind: 'retry' }>;
type StandIn = Extract<Next, { kind: 'stand-in' }>;

/** Takes one job through the queue and its attempts. The steps say what comes next, and this carries it out. */
export class JobRun implements Run, Holder {
  place: Place<Run> | undefined;
  private readonly course: Course;
  private order: number;
  private ticket: Ticket | undefined;
  private cancelBackoff: Cancel | undefined;
  private context: AttemptContext | undefined;
  private isHop = false;
  private queuedAt = 0;

  constructor(
    private readonly engine: Runtime,
    readonly job: Job,
    private readonly receiver: Receiver,
  ) {
    this.course = new Course(job, receiver.policy ?? engine.options.policy);
    this.order = engine.nextOrder();
  }

  /** Joins the line for the next attempt. */
  enqueue(): void {
    const { engine, job, course } = this;
    if (this.isStopped) return void this.cutShort();
    let plan: Plan;
    try {
      plan = engine.planner.plan(course.task, job);
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
      return void engine.inSlot(this, () => this.deliver(course.primary?.outcome ?? 'failed', error.message));
    }
    const origin = engine.origins.use(plan.originId, plan.originName, course.task.kind === 'http' && !plan.limited);
    this.queuedAt = engine.clock.now();
    const since = engine.options.callersWait ? this.queuedAt : undefined;
    this.ticket = new Ticket(this, plan, origin, this.order, job.maxWaitMs ?? maxWaitOf(course.policy), since);
    engine.queue.add(this.ticket);
  }

  start(ticket: Ticket, permit: Permit): void {
    this.ticket = undefined;
    const flight = ticket.keeper.begin(permit, ticket.tokens);
    this.engine.inSlot(this, () => this.attempt(ticket, flight));
  }

  giveUp(ticket: Ticket, wait: Wait): void {
    this.leaveLine(ticket);
    this.engine.inSlot(this, () => this.follow(endLimited(this.course, wait, this.engine.clock.now())));
  }

  stop(): void {
    if (this.ticket) {
      this.engine.queue.lanes.withdraw(this.ticket);
      this.leaveLine(this.ticket);
    } else if (this.cancelBackoff) {
      this.endBackoff();
    } else {
      return;
    }
    this.cutShort();
  }

  abort(): void {
    this.stop();
    this.context?.abort?.();
  }

  handleEvent(): void {
    this.abort();
  }

  private follow(next: Next): void | Promise<void> {
    switch (next.kind) {
      case 'hop':
      case 'attempt':
        this.isHop = next.kind === 'hop';
        return this.enqueue();
      case 'retry':
        return this.retry(next);
      case 'fail':
        return this.follow(fallBack(this.course, next, this.isStopped));
      case 'stand-in':
        return this.standIn(next);
      case 'end':
        return this.deliver(next.outcome, next.error, next.wait);
    }
  }

  private async attempt(ticket: Ticket, flight: Flight): Promise<void> {
    const { engine, course } = this;
    const { clock, options } = engine;
    const { task, policy } = course;
    const { keeper: origin, plan, tokens, maxWaitMs } = ticket;
    const { permit } = flight;
    this.noteStart(ticket, flight);

    const attempt = await this.execute(task, {
      ruleHeaders: plan.rule?.headers,
      onSent: (agoMs = 0): void => permit.sent(clock.now() - agoMs),
      onReply: (reply: Reply): void =>
        origin.answered(flight, reply.signals, reply.status < 400 && !policy.throttledWhen),
    });
    course.keep(attempt);
    const now = clock.now();
    course.durationMs += now - flight.startedAt;
    const verdict = classify(task, attempt, policy, tokens);
    if (verdict.kind !== 'ok' && verdict.refusal && !options.ignoresRefusals) origin.refused(flight, verdict.refusal);
    else if (task.kind === 'http' && !attempt.reply) origin.lost(flight);
    else origin.accepted(flight);
    // A request that got no answer may still be on its way, and a bare permit has yet to be used.
    if (task.kind === 'command' || (task.kind === 'call' && task.call) || attempt.left === false) permit.seen(now);
    else permit.sent(now);
    engine.origins.release(origin);
    const random = options.random ?? Math.random;
    return this.follow(afterAttempt(course, { attempt, verdict, now, server: origin.name, maxWaitMs, random }));
  }

  private noteStart({ waitingSince, plan: { rule } }: Ticket, { permit, startedAt }: Flight): void {
    const { course, job } = this;
    const waitedMs = waitingSince === undefined ? 0 : startedAt - this.queuedAt;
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
    if (yields) this.order = engine.nextOrder();
    if (policy.onRetry && last && !this.isStopped) {
      const attempt = await this.execute(policy.onRetry(last, attempts), { isHook: true });
      onEvent?.({ type: 'hook', job, attempt });
      discardOutput(attempt);
    }
    engine.retrying.add(this);
    if (waitMs === 0 || this.isStopped) return this.enqueue();
    course.waitedMs += waitMs;
    engine.backingOff.set(this, dueAt);
    this.cancelBackoff = engine.clock.at(dueAt, () => {
      this.endBackoff();
      this.enqueue();
    });
  }

  private async standIn({ tasks, failure }: StandIn): Promise<void> {
    const { course } = this;
    for (const task of tasks) {
      if (this.engine.stopped === 'interrupted' || this.job.signal?.aborted) break;
      const attempt = await this.execute(task, {});
      if (attempt.error === undefined) {
        course.keep(attempt);
        course.task = task;
        return this.deliver('fallback', failure.error);
      }
      failure.error += `; the fallback failed too: ${attempt.error}`;
      if (task.kind === 'call') course.keep(attempt);
      else discardOutput(attempt);
    }
    return this.deliver(failure.outcome, failure.error, failure.wait);
  }

  /** The run is stopping, or the caller has gone. A job that has been tried still ends in an outcome. */
  private cutShort(): void {
    const { attempts, primary, error = 'redirected' } = this.course;
    if (attempts === 0 && !primary) {
      this.receiver.drop();
      this.engine.forget(this);
      return;
    }
    const why = `${error} (stopped before the next attempt)`;
    this.engine.inSlot(this, () => this.deliver(primary?.outcome ?? 'failed', why, primary?.wait));
  }

  private async deliver(outcome: Outcome, error?: string, wait?: Wait): Promise<void> {
    try {
      await this.receiver.deliver(this.course.resultOf(outcome, error, wait));
    } finally {
      this.engine.forget(this);
    }
  }

  private async execute(task: Task, extra: Partial<AttemptContext>): Promise<Attempt> {
    const { engine, job } = this;
    const { attempts: number, error: lastError } = this.course;
    const { ruleHeaders, isHook = false, onSent = ignore, onReply = ignore } = extra;
    this.context = { job, number, lastError, ruleHeaders, isHook, onSent, onReply };
    engine.retrying.delete(this);
    try {
      return await engine.options.execute(task, this.context);
    } finally {
      this.context = undefined;
    }
  }

  private get isStopped(): boolean {
    return this.engine.stopped !== undefined || this.job.signal?.aborted === true;
  }

  private leaveLine(ticket: Ticket): void {
    this.ticket = undefined;
    this.engine.origins.release(ticket.keeper);
  }

  private endBackoff(): void {
    this.cancelBackoff?.();
    this.cancelBackoff = undefined;
    this.engine.backingOff.delete(this);
  }
}

function ignore(): void {}
