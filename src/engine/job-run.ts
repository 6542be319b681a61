import { type Attempt, type AttemptContext, discardOutput, type Reply } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Outcome } from '../job/result.js';
import type { Wait } from '../job/wait.js';
import { delayMs } from '../retry/backoff.js';
import { classify, type Verdict } from '../retry/classify.js';
import type { Permit } from '../scheduler/permit.js';
import { deadlineOf } from '../scheduler/waiter.js';
import type { Flight } from '../servers/origin.js';
import type { Cancel } from '../support/clock.js';
import { BadJobError } from '../support/errors.js';
import type { Place } from '../support/roster.js';
import { formatDuration } from '../support/text.js';
import type { Engine } from './engine.js';
import type { Plan } from './planner.js';
import { maxWaitOf, type Policy, retriesFor } from './policy.js';
import type { Receiver } from './receiver.js';
import { Ticket } from './ticket.js';

const MOST_REDIRECTS = 10;

/** One job's life: permit, attempt, and then a redirect, a retry, a fallback or its result. */
export class JobRun {
  place: Place<JobRun> | undefined;
  /** The hop in hand. A retry repeats it, and not the request that led to it. */
  private task: Task;
  private ticket: Ticket | undefined;
  private cancelBackoff: Cancel | undefined;
  private context: AttemptContext | undefined;
  private last: Attempt | undefined;
  private error: string | undefined;
  private attempts = 0;
  private retries = 0;
  private refusals = 0;
  private redirects = 0;
  private followsRedirect = false;
  private startedAt: number | undefined;
  private durationMs = 0;
  private waitedMs = 0;
  private queuedAt = 0;
  /** How the job itself ended, while its own fallback has its turn. */
  private primary: { outcome: Outcome; error: string; wait?: Wait } | undefined;

  constructor(
    private readonly engine: Engine,
    readonly job: Job,
    private readonly receiver: Receiver,
    private readonly policy: Policy,
    private order: number,
  ) {
    this.task = job.task;
  }

  /** Joins the line for the next attempt. */
  enqueue(): void {
    const { engine, job } = this;
    if (engine.stopped || job.signal?.aborted) return void this.cutShort();
    let plan: Plan;
    try {
      plan = engine.planner.plan(this.task, job);
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
      return void engine.inSlot(this, () => this.deliver(this.primary?.outcome ?? 'failed', error.message));
    }
    const origin = engine.origins.use(plan.originId, plan.originName, this.task.kind === 'http' && !plan.limited);
    this.queuedAt = engine.clock.now();
    const since = engine.options.callersWait ? this.queuedAt : undefined;
    this.ticket = new Ticket(this, plan, origin, this.order, job.maxWaitMs ?? maxWaitOf(this.policy), since);
    engine.queue.add(this.ticket);
  }

  start(ticket: Ticket, permit: Permit): void {
    this.ticket = undefined;
    const flight = ticket.gate.begin(permit, ticket.tokens);
    this.engine.inSlot(this, () => this.attempt(ticket, flight));
  }

  giveUp(ticket: Ticket, wait: Wait): void {
    this.leaveLine(ticket);
    this.engine.inSlot(this, () => this.endLimited(wait));
  }

  /** Ends a job that is waiting. One that is running finishes its attempt, and is not tried again. */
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

  /** The job's signal calls this. */
  handleEvent(): void {
    this.abort();
  }

  private async attempt(ticket: Ticket, flight: Flight): Promise<void> {
    const { engine, job, task, policy } = this;
    const { permit } = flight;
    const origin = ticket.gate;
    const waitedMs = ticket.waitingSince === undefined ? 0 : flight.startedAt - this.queuedAt;
    this.waitedMs += waitedMs;
    this.startedAt ??= Date.now();
    if (!this.followsRedirect) this.attempts += 1;
    this.followsRedirect = false;
    this.receiver.onPermit?.(permit);
    engine.options.onEvent?.({
      type: 'start',
      job,
      task,
      attempt: this.attempts,
      waitedMs,
      permit,
      rule: ticket.plan.rule,
    });

    const attempt = await this.execute(task, {
      ruleHeaders: ticket.plan.rule?.headers,
      onSent: (agoMs = 0): void => permit.sent(engine.clock.now() - agoMs),
      onReply: (reply: Reply): void =>
        origin.answered(flight, reply.signals, reply.status < 400 && !policy.throttledWhen),
    });
    this.keep(attempt);
    const now = engine.clock.now();
    this.durationMs += now - flight.startedAt;
    const verdict = classify(task, attempt, policy, ticket.tokens);
    if (verdict.kind !== 'ok' && verdict.refusal && !engine.options.ignoresRefusals)
      origin.refused(flight, verdict.refusal);
    else if (task.kind === 'http' && !attempt.reply) origin.lost(flight);
    else origin.accepted(flight);
    // A request that got no answer may still be on its way, and a bare permit has yet to be used.
    if (task.kind === 'command' || (task.kind === 'call' && task.call) || attempt.left === false) permit.seen(now);
    else permit.sent(now);
    engine.origins.release(origin);
    return this.react(verdict, attempt, ticket);
  }

  private react(verdict: Verdict, attempt: Attempt, ticket: Ticket): void | Promise<void> {
    const { engine, policy, task } = this;
    if (verdict.kind === 'ok') {
      if (!attempt.redirect) return this.deliver(this.primary ? 'fallback' : 'ok', this.primary?.error);
      if (++this.redirects > MOST_REDIRECTS)
        return this.end('failed', `more than ${MOST_REDIRECTS} redirects: it may be a loop`);
      this.task = attempt.redirect;
      this.followsRedirect = true;
      return this.enqueue();
    }

    const error = attempt.error ?? `its ${task.kind === 'http' ? 'body' : 'output'} says that it was throttled`;
    this.error = error;
    const canResend = task.kind !== 'http' || !task.body || Buffer.isBuffer(task.body) || task.body.replayable;
    if (verdict.kind === 'refused') {
      if (policy.retries === 0) return this.end('failed', `${error} (refused, and --retries 0 never sends twice)`);
      if (!canResend) return this.end('failed', `${error} (refused, and its body was streamed)`);
      engine.options.onEvent?.({ type: 'refused', job: this.job, error });
      // If only this job is refused, the others must get the chance to show it.
      if (++this.refusals > 1) this.order = engine.nextOrder();
      return this.retry(attempt, 0);
    }

    const hasRetries = this.retries < retriesFor(policy, task) && canResend;
    if (!hasRetries || !verdict.retry)
      return this.end('failed', hasRetries && verdict.heldBack ? `${error} (not retried: ${verdict.heldBack})` : error);
    const now = engine.clock.now();
    const askedMs = verdict.retryAfterMs ?? 0;
    if (now + askedMs > deadlineOf({ maxWaitMs: ticket.maxWaitMs }, 'server', now)) {
      return this.endLimited({
        cause: 'server',
        until: now + askedMs,
        reason: `${ticket.gate.name} asked for ${formatDuration(askedMs)}`,
      });
    }
    const waitMs = Math.max(askedMs, delayMs(policy, ++this.retries, engine.options.random ?? Math.random));
    engine.options.onEvent?.({ type: 'retry', job: this.job, error, delayMs: waitMs });
    return this.retry(attempt, waitMs);
  }

  private async retry(failed: Attempt, waitMs: number): Promise<void> {
    const { engine } = this;
    const dueAt = engine.clock.now() + waitMs;
    if (this.policy.onRetry && !this.isStopped) {
      const attempt = await this.execute(this.policy.onRetry(failed, this.attempts), { isHook: true });
      engine.options.onEvent?.({ type: 'hook', job: this.job, attempt });
      discardOutput(attempt);
    }
    engine.retrying.add(this);
    if (waitMs === 0 || this.isStopped) return this.enqueue();
    this.waitedMs += waitMs;
    engine.backingOff.set(this, dueAt);
    this.cancelBackoff = engine.clock.at(dueAt, () => {
      this.endBackoff();
      this.enqueue();
    });
  }

  private endLimited(wait: Wait): Promise<void> {
    const leftMs = wait.until - this.engine.clock.now();
    const error =
      wait.cause === 'limit' ? `over ${wait.reason}: the next start is in ${formatDuration(leftMs)}` : wait.reason;
    const full = this.error === undefined || this.primary ? error : `${error} (${this.error})`;
    if (this.policy.onLimit !== 'skip' || this.primary) return this.end('limited', full, wait);
    // Skipping a retry must not hide the failure before it.
    return this.retries > 0 ? this.end('failed', full) : this.deliver('skipped', full, wait);
  }

  /** The task has finally failed. The job's own fallback goes first, and then the one for all jobs. */
  private async end(outcome: Outcome, error: string, wait?: Wait): Promise<void> {
    const { fallback } = this.job;
    const ownsNext = !this.primary && fallback;
    if (this.primary) this.primary.error += `; its fallback failed too: ${error}`;
    else this.primary = { outcome, error, wait };
    const { primary } = this;
    this.error = primary.error;

    // A command that stands in for a limited job could never run if it needed a permit too.
    if (ownsNext && !(outcome === 'limited' && fallback.kind === 'command') && !this.isStopped) {
      this.task = fallback;
      [this.retries, this.refusals, this.redirects] = [0, 0, 0];
      return this.enqueue();
    }
    for (const task of [ownsNext, this.policy.fallback?.(this.last, primary)]) {
      if (!task || this.engine.stopped === 'interrupted' || this.job.signal?.aborted || task.kind === 'http') continue;
      const attempt = await this.execute(task, {});
      if (attempt.error === undefined) {
        this.keep(attempt);
        this.task = task;
        return this.deliver('fallback', primary.error);
      }
      primary.error += `; the fallback failed too: ${attempt.error}`;
      if (task.kind === 'call') this.keep(attempt);
      else discardOutput(attempt);
    }
    return this.deliver(primary.outcome, primary.error, primary.wait);
  }

  /** The run is stopping, or the caller has gone. A job that has been tried still ends in an outcome. */
  private cutShort(): void {
    if (this.attempts === 0 && !this.primary) {
      this.receiver.drop();
      this.engine.forget(this);
      return;
    }
    const error = `${this.error ?? 'redirected'} (stopped before the next attempt)`;
    this.engine.inSlot(this, () => this.deliver(this.primary?.outcome ?? 'failed', error, this.primary?.wait));
  }

  private async deliver(outcome: Outcome, error?: string, wait?: Wait): Promise<void> {
    const { attempts, durationMs, waitedMs, last: attempt, task } = this;
    try {
      await this.receiver.deliver({
        outcome,
        error,
        attempts,
        startedAt: this.startedAt ?? Date.now(),
        durationMs,
        waitedMs,
        attempt,
        task,
        wait,
      });
    } finally {
      this.engine.forget(this);
    }
  }

  private async execute(task: Task, extra: Partial<AttemptContext>): Promise<Attempt> {
    const { engine } = this;
    const { ruleHeaders, isHook = false, onSent = ignore, onReply = ignore } = extra;
    this.context = {
      job: this.job,
      number: this.attempts,
      lastError: this.error,
      ruleHeaders,
      isHook,
      onSent,
      onReply,
    };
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

  private keep(attempt: Attempt): void {
    discardOutput(this.last);
    this.last = attempt;
  }

  private leaveLine(ticket: Ticket): void {
    this.ticket = undefined;
    this.engine.origins.release(ticket.gate);
  }

  private endBackoff(): void {
    this.cancelBackoff?.();
    this.cancelBackoff = undefined;
    this.engine.backingOff.delete(this);
  }
}

function ignore(): void {}
