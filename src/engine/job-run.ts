import { type Attempt, type AttemptContext, discardOutput, type Reply } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Outcome } from '../job/result.js';
import type { Wait } from '../job/wait.js';
import type { Permit } from '../scheduler/permit.js';
import type { RedirectGate } from '../servers/gates/redirect.js';
import type { ScopedRequest } from '../servers/scopes/scopes.js';
import { causeOf, FatalError, UsageError } from '../support/errors.js';
import type { ActiveJob } from './active-jobs.js';
import { JobAuth } from './auth/job-auth.js';
import type { JobEvent } from './events.js';
import { JobState } from './job-state.js';
import { JobWaits, NOT_DUE, type WaitingJob } from './job-waits.js';
import { runLocalFallbacks } from './local-fallbacks.js';
import type { OriginSession } from './origin-session.js';
import type { Plan } from './planner.js';
import { maxWaitOf } from './policy.js';
import type { Settlement } from './pricing.js';
import type { QueueEntry } from './queue-entry.js';
import type { Runtime } from './runtime.js';
import type { SendOptions, SendResult } from './send.js';
import { afterAttempt } from './steps/after-attempt.js';
import { fallBack } from './steps/fall-back.js';
import { endLimited } from './steps/limited.js';
import { afterOutage } from './steps/outage.js';
import type { NextAction } from './steps/step.js';
import { judge, runCheck } from './verdict.js';

type NextOf<Kind> = Extract<NextAction, { kind: Kind }>;

/**
 * Carries out one `send`: waits for a permit, makes the attempt, and does what the functions in `steps/` decide, until
 * the job has a result.
 */
export class JobRun<T> implements WaitingJob {
  node: ActiveJob['node'];
  private readonly state: JobState;
  private readonly waits: JobWaits;
  private readonly auth: JobAuth | undefined;
  /** The context of the running attempt, which can abort it. */
  private context: AttemptContext | undefined;
  /** Whether the next request counts as a part of the current attempt, as a redirect does. */
  private isSameAttempt = false;
  /** Set once a redirect's link has expired: the gate that can hold other requests until a redirect is followed. */
  private redirectGate: RedirectGate | undefined;
  private checked: T | undefined;

  constructor(
    private readonly runtime: Runtime,
    readonly job: Job,
    private readonly options: SendOptions<T>,
    private readonly resolve: (result: SendResult<T> | undefined) => void,
  ) {
    this.state = new JobState(job, runtime.policyWith(options.policy));
    this.auth = runtime.tokenSources && new JobAuth(runtime.tokenSources, this.state, options.credentialOrigin);
    this.waits = new JobWaits(runtime, this, options, this.auth);
  }

  begin(): void {
    this.runtime.jobs.add(this);
    this.enqueue();
  }

  onPermit(entry: QueueEntry, scoped: ScopedRequest): void {
    const { task, original, restarts } = this.state;
    const gate = entry.server.redirectGate;
    if (task === original && restarts > 0) this.redirectGate = gate;
    if (task === original && (restarts > 0 || gate.isNeeded)) gate.sendAlone(scoped.request);
    this.inSlot(() => this.attempt(entry, scoped));
  }

  onGiveUp(wait: Wait): void {
    this.inSlot(() => this.perform(endLimited(this.state, wait, this.runtime.clock.now())));
  }

  stop(): void {
    if (this.waits.leave()) this.endStopped();
  }

  abort(): void {
    this.stop();
    this.context?.abort?.();
  }

  private enqueue(): void {
    const { runtime, job, state } = this;
    if (runtime.isStopped(job)) return void this.endStopped();
    let plan: Plan;
    try {
      plan = runtime.planner.plan(state.task, job);
    } catch (error) {
      return void this.inSlot(() => this.end(state.ownFailure?.outcome ?? 'failed', causeOf(error)));
    }
    state.dropLargeOutput();
    this.waits.waitForPermit(plan, state.task, job.maxWaitMs ?? maxWaitOf(state.policy));
  }

  private async attempt(entry: QueueEntry, scoped: ScopedRequest): Promise<void> {
    const { runtime, state } = this;
    const { server, plan } = entry;
    const { permit, startedAt } = scoped.request;
    this.noteStart(entry, permit, startedAt);
    const settlement = plan.billing && runtime.options.pricing?.open({ ...plan.billing, task: state.task, permit });
    const attempt = await this.execute(state.task, {
      tap: settlement?.tap,
      ruleHeaders: this.auth ? this.auth.addToken(plan.rule?.headers) : plan.rule?.headers,
      onSent: (agoMs = 0): void => server.sent(scoped, runtime.clock.now() - agoMs),
      onReply: (reply: Reply): void =>
        server.answered(scoped, reply, reply.status < 400 && !state.policy.throttledWhen),
    });
    // In one batch, so that this job's redirect or retry is queued before the next permit is granted.
    return runtime.queue.batch(() => {
      releaseLease(permit, attempt);
      return this.perform(this.decideNext(attempt, entry, scoped, settlement));
    });
  }

  private noteStart({ waitingSince, plan: { rule } }: QueueEntry, permit: Permit, startedAt: number): void {
    const { state, job } = this;
    const waitedMs = waitingSince === undefined ? 0 : startedAt - this.waits.queuedAt;
    state.waitedMs += waitedMs;
    state.startedAt ??= Date.now();
    if (!this.isSameAttempt) state.attempts += 1;
    this.isSameAttempt = false;
    this.options.onStart?.(permit);
    this.emit({ type: 'start', job, task: state.task, attempt: state.attempts, waitedMs, permit, rule });
  }

  private decideNext(attempt: Attempt, entry: QueueEntry, scoped: ScopedRequest, settlement?: Settlement): NextAction {
    const { runtime, state, auth } = this;
    const { options } = runtime;
    const { task } = state;
    const { permit, startedAt, tokens } = scoped.request;
    const session = this.waits.session as OriginSession;
    const now = runtime.clock.now();
    const durationMs = now - startedAt;
    state.keep(attempt);
    state.durationMs += durationMs;
    if (entry.plan.bound) runtime.hostSlots.release(entry.plan.bound);
    closePermit(permit, task, attempt, now);

    const context = { state, scoped, session, auth, settlement, options, check: this.options.check };
    const { verdict, mayNeedToken, isServed, checked } = judge(attempt, context);
    this.checked = checked;
    // A fresh link worked where an older one failed, so this server's links do expire.
    if (isServed && this.redirectGate) this.redirectGate.isNeeded = true;
    const warning = verdict.kind === 'ok' && attempt.reply?.signals.warning;
    if (warning)
      runtime.noticeOnce(
        warning,
        `a response ${warning}. It counts as ok, as will others like it, so check the output`,
      );

    const { health, origin } = session;
    const next = afterAttempt(state, {
      attempt,
      verdict,
      health,
      mayNeedToken,
      startedAt,
      now,
      serverName: origin.name,
      maxWaitMs: entry.maxWaitMs,
      random: options.random ?? Math.random,
      reduceSlots: (cause: string): boolean => runtime.reduceSlots(cause),
      isPaused: scoped.scope.traffic.streak !== undefined,
      serverWait: () => origin.blocker(entry.quotaKey, tokens),
    });
    const continues = next.kind !== 'fail' && next.kind !== 'end';
    const failureStreak = health.streak;
    this.emit({ type: 'attempt', task, attempt, verdict: verdict.kind, permit, durationMs, failureStreak, continues });
    return next;
  }

  /** Always called inside a slot, which stays taken until the returned promise settles. */
  private perform(next: NextAction): void | Promise<void> {
    switch (next.kind) {
      case 'continue':
      case 'attempt':
        this.isSameAttempt = next.kind === 'continue';
        return this.enqueue();
      case 'retry':
        return this.retry(next);
      case 'wait-for-probe':
      case 'wait-for-token':
        return this.waitForDecision(next);
      case 'fail':
        this.waits.closeSession();
        return this.perform(fallBack(this.state, next, this.runtime.isStopped(this.job)));
      case 'run-fallbacks':
        return this.runFallbacks(next);
      case 'end':
        return this.end(next.outcome, next.error, next.wait);
    }
  }

  private async retry({ waitMs, isRefusal, movesToBack }: NextOf<'retry'>): Promise<void> {
    const { runtime, state, job } = this;
    const { policy, last, attempts, error = '' } = state;
    const retryAt = runtime.clock.now() + waitMs;
    this.emit(isRefusal ? { type: 'refused', job, error } : { type: 'retry', job, error, delayMs: waitMs });
    if (movesToBack) this.waits.moveToBack();
    if (policy.onRetry && last && !runtime.isStopped(job)) {
      const attempt = await this.execute(policy.onRetry(last, attempts), { isHook: true });
      this.emit({ type: 'hook', job, attempt });
      discardOutput(attempt);
    }
    runtime.jobs.retrying.add(this);
    if (waitMs === 0 || runtime.isStopped(job)) return this.enqueue();
    state.waitedMs += waitMs;
    state.dropLargeOutput();
    this.waits.backOff(retryAt, () => this.enqueue());
  }

  private waitForDecision(next: NextOf<'wait-for-probe' | 'wait-for-token'>): void {
    const { runtime, state, waits } = this;
    if (runtime.isStopped(this.job)) return void this.endStopped();
    const { health } = waits.session as OriginSession;
    const resume = (decide: () => NextAction): void => this.inSlot(() => this.perform(decide()));
    runtime.jobs.retrying.add(this);
    if (next.kind === 'wait-for-probe')
      waits.waitForProbe(next.streak, () => resume(() => afterOutage(state, health, next.streak)));
    else waits.waitForToken((resends) => resume(resends ? (): NextAction => ({ kind: 'attempt' }) : next.otherwise));
  }

  private async runFallbacks(next: NextOf<'run-fallbacks'>): Promise<void> {
    const ending = await runLocalFallbacks(this.state, next, {
      isInterrupted: (): boolean => this.runtime.stopped === 'interrupted' || this.job.signal?.aborted === true,
      execute: (task: Task): Promise<Attempt> => this.execute(task, {}),
      passes: (attempt: Attempt, task: Task): boolean => {
        const checked = runCheck(this.options.check, attempt, task, this.state);
        this.checked = 'value' in checked ? checked.value : undefined;
        return 'value' in checked;
      },
    });
    return this.perform(ending);
  }

  /** The engine has stopped, or the caller has aborted. A job that has been tried still gets a result. */
  private endStopped(): void {
    const { attempts, ownFailure, error = 'redirected' } = this.state;
    if (attempts === 0 && !ownFailure) {
      this.waits.closeSession();
      return void this.endWithoutResult();
    }
    const why = `${error} (stopped before the next attempt)`;
    this.inSlot(() => this.end(ownFailure?.outcome ?? 'failed', why, ownFailure?.wait));
  }

  private end(outcome: Outcome, error?: string, wait?: Wait): void | Promise<void> {
    // The caller sees the result before another job starts: it may stop the run, or send a job that should go first.
    this.runtime.queue.deferDispatch();
    this.waits.closeSession();
    const result: SendResult<T> = this.state.end(outcome, error, wait);
    result.checked = this.checked;
    this.resolve(result);
    if (!this.options.holdsSlot) return this.deregister();
    return new Promise((freeSlot) => {
      result.release = (): void => {
        this.deregister();
        freeSlot();
      };
    });
  }

  private endWithoutResult(): void {
    this.resolve(undefined);
    this.deregister();
  }

  private deregister(): void {
    this.runtime.jobs.remove(this);
    if (this.options.isDue) this.runtime.queue.lanes.open(NOT_DUE.barrier);
  }

  private inSlot(work: () => void | Promise<void>): void {
    this.runtime.slots.run(work, (error: unknown) => {
      this.runtime.fail(error);
      this.endWithoutResult();
    });
  }

  private async execute(task: Task, extra: Partial<AttemptContext>): Promise<Attempt> {
    const { runtime, job } = this;
    const { attempts: number, error: lastError } = this.state;
    const { ruleHeaders, isHook = false, onSent = ignore, onReply = ignore, tap } = extra;
    this.context = { job, number, lastError, ruleHeaders, isHook, onSent, onReply, tap };
    runtime.jobs.retrying.delete(this);
    try {
      return await runtime.options.execute(task, this.context);
    } catch (error) {
      if (error instanceof FatalError || error instanceof UsageError) throw error;
      return { error: `unexpected error: ${causeOf(error)}`, fault: 'final' };
    } finally {
      this.context = undefined;
    }
  }

  private emit(event: JobEvent): void {
    this.runtime.events.emit('job', event);
  }
}

/** Tells the permit how far its attempt is known to have got. */
function closePermit(permit: Permit, task: Task, { wasSent }: Attempt, now: number): void {
  if (wasSent === false) permit.unused(now);
  else if (task.kind === 'command' || (task.kind === 'call' && task.call)) permit.seen(now);
  // A request that got no answer may still be on its way, and a permit of the library's `acquire` has yet to be used.
  else permit.sent(now);
}

function releaseLease({ releaseLease: release }: Permit, { busyUntil }: Attempt): void {
  if (release && busyUntil) busyUntil.then(release, release);
  else release?.();
}

function ignore(): void {}
