import type { Job, Task } from '../job/job.js';
import type { Wait } from '../job/wait.js';
import type { Permit } from '../scheduler/permit.js';
import type { Blocker } from '../scheduler/waiter.js';
import type { FailureStreak } from '../servers/health/job-health.js';
import { quotaKeyOf } from '../servers/scopes/quota-key.js';
import type { ScopedRequest } from '../servers/scopes/scopes.js';
import type { Cancel } from '../support/clock.js';
import type { ActiveJob } from './active-jobs.js';
import type { JobAuth } from './auth/job-auth.js';
import { credentialOf } from './credential.js';
import { OriginSession } from './origin-session.js';
import type { Plan } from './planner.js';
import { type EntryOwner, QueueEntry } from './queue-entry.js';
import type { Runtime } from './runtime.js';
import type { SendOptions } from './send.js';

/** The wait of a job for which `SendOptions.isDue` returns false. */
export const NOT_DUE: Blocker = {
  barrier: 'due',
  cause: 'reply',
  until: Number.POSITIVE_INFINITY,
  reason: 'waiting for an earlier job',
};

/** The job that waits, and how it hears that its wait for a permit is over. */
export interface WaitingJob extends ActiveJob {
  onPermit(entry: QueueEntry, scoped: ScopedRequest): void;
  onGiveUp(wait: Wait): void;
}

/**
 * Does one job's waiting: for a permit, for a backoff delay, for the outcome of a health probe, or for a new access
 * token. The job is in at most one wait at a time, and `leave` cancels it.
 */
export class JobWaits implements EntryOwner {
  session: OriginSession | undefined;
  queuedAt = 0;
  /** The job's number in the order of sending. `order` starts as this, unless the caller gave one. */
  private readonly position: number;
  private order: number;
  private cancel: Cancel | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly run: WaitingJob,
    private readonly options: Pick<SendOptions, 'order' | 'isDue'>,
    private readonly auth: JobAuth | undefined,
  ) {
    this.position = runtime.nextOrder();
    this.order = options.order ?? this.position;
  }

  get job(): Job {
    return this.run.job;
  }

  /** Lets all the jobs that are waiting now go before this one. */
  moveToBack(): void {
    this.order = this.runtime.nextOrder();
  }

  /** Joins the permit queue. The wait ends in the job's `onPermit` or `onGiveUp`. */
  waitForPermit(plan: Plan, task: Task, maxWaitMs: number | undefined): void {
    const { queue, clock, options } = this.runtime;
    const session = this.sessionFor(plan, task);
    this.queuedAt = clock.now();
    const since = options.callersWait ? this.queuedAt : undefined;
    const quotaKey = quotaKeyOf(task, session.health.credential);
    let entry: QueueEntry;
    const join = (): void => {
      entry = new QueueEntry(this, plan, session.origin, quotaKey, this.order, maxWaitMs, since);
      // A health probe gets a lane of its own, or it would queue behind the jobs that wait for its outcome.
      if (session.health.probeFor) entry.blockedOn = 'probe';
      queue.add(entry);
    };
    this.cancel = (): void => void queue.lanes.withdraw(entry);
    session.offerAsProbe(() =>
      queue.batch(() => {
        this.cancel?.();
        join();
      }),
    );
    join();
  }

  backOff(until: number, then: () => void): void {
    const { clock, jobs } = this.runtime;
    const cancelTimer = clock.at(until, () => this.leave() && then());
    jobs.backingOff.set(this.run, until);
    this.cancel = (): void => {
      cancelTimer();
      jobs.backingOff.delete(this.run);
    };
  }

  /** Calls back once it is known whether the server or the jobs caused the failures, or this job is made a probe. */
  waitForProbe(streak: FailureStreak, then: () => void): void {
    const end = (): void => void (this.leave() && then());
    streak.onFault.add(end);
    this.cancel = (): void => void streak.onFault.delete(end);
    this.session?.offerAsProbe(end);
  }

  /** After a 401 or 403: calls back once it is decided whether the job is sent again with a new token. */
  waitForToken(then: (resends: boolean) => void): void {
    const { submit, cancel } = (this.auth as JobAuth).denial((resends) => void (this.leave() && then(resends)));
    this.cancel = cancel;
    submit();
    // The decision needs other jobs to be tried, so check again the jobs that `isDue` holds until this one ends.
    this.runtime.queue.lanes.open(NOT_DUE.barrier);
  }

  /** Cancels the current wait. Returns false if there was none. */
  leave(): boolean {
    const { cancel } = this;
    this.cancel = undefined;
    this.session?.withdrawOffer();
    this.auth?.leaveQueue();
    cancel?.();
    return cancel !== undefined;
  }

  closeSession(): void {
    this.session?.close();
    this.session = undefined;
  }

  blocker(entry: QueueEntry): Blocker | undefined {
    const { bound } = entry.plan;
    const { origin, health } = this.session as OriginSession;
    return (
      origin.health.hold(health) ??
      this.auth?.blocker() ??
      (health.probeFor || this.auth?.isNeededAsTest || (this.options.isDue?.() ?? true) ? undefined : NOT_DUE) ??
      (bound && this.runtime.hostSlots.blocker(bound)) ??
      origin.blocker(entry.quotaKey, entry.costs.tokens)
    );
  }

  start(entry: QueueEntry, permit: Permit): void {
    const { origin, health } = this.session as OriginSession;
    this.leave();
    if (entry.plan.bound) this.runtime.hostSlots.take(entry.plan.bound);
    origin.health.started(health);
    this.run.onPermit(entry, origin.begin(permit, entry.quotaKey, entry.costs.tokens));
  }

  giveUp(wait: Wait): void {
    this.leave();
    this.run.onGiveUp(wait);
  }

  /** A redirect or a fallback may lead to another server or use another credential, which takes a new session. */
  private sessionFor(plan: Plan, task: Task): OriginSession {
    const credential = this.auth?.joinQueue(plan) ?? credentialOf(task, plan.rule?.headers);
    const { session } = this;
    if (session?.origin.id === plan.originId && session.health.credential === credential) return session;
    this.closeSession();
    this.session = new OriginSession(this.runtime.origins, plan, task, this.position, credential);
    return this.session;
  }
}
