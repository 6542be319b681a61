import type { Job, Task } from '../job/job.js';
import type { Wait } from '../job/wait.js';
import type { Permit } from '../scheduler/permit.js';
import type { Aside } from '../scheduler/waiter.js';
import type { Trouble } from '../servers/health/case.js';
import { likenessOf } from '../servers/scopes/likeness.js';
import type { Passage } from '../servers/scopes/scopes.js';
import type { Cancel } from '../support/clock.js';
import type { Signer } from './auth/signer.js';
import { credentialOf } from './credential.js';
import type { Plan } from './planner.js';
import type { Run, Runtime } from './runtime.js';
import type { Holder } from './ticket.js';
import { Ticket } from './ticket.js';
import { NOT_DUE, Visit } from './visit.js';

export interface LineEvents {
  isDue(): boolean;
  onStart(ticket: Ticket, passage: Passage): void;
  onGiveUp(wait: Wait): void;
}

/** Everything that a job waits for between two attempts: its backoff, its server's health, its token, and its turn. */
export class Line implements Holder {
  visit: Visit | undefined;
  queuedAt = 0;
  private readonly position: number;
  private order: number;
  /** Ends the wait that it is in. */
  private cancel: Cancel | undefined;

  constructor(
    private readonly engine: Runtime,
    private readonly run: Run,
    private readonly events: LineEvents,
    order: number | undefined,
    private readonly signer: Signer | undefined,
  ) {
    this.position = engine.nextOrder();
    this.order = order ?? this.position;
  }

  get job(): Job {
    return this.run.job;
  }

  /** Lets the jobs that are waiting now go first. */
  yield(): void {
    this.order = this.engine.nextOrder();
  }

  join(plan: Plan, task: Task, maxWaitMs: number | undefined): void {
    const { engine } = this;
    const visit = this.visitFor(plan, task);
    this.queuedAt = engine.clock.now();
    const since = engine.options.callersWait ? this.queuedAt : undefined;
    const like = likenessOf(task, visit.record.credential);
    let ticket: Ticket;
    const takeTicket = (): void => {
      ticket = new Ticket(this, plan, visit.origin, like, this.order, maxWaitMs, since);
      // A probe must not queue behind the jobs that wait for what it finds.
      if (visit.record.probeFor) ticket.siding = 'probe';
      engine.queue.add(ticket);
    };
    this.cancel = (): void => void engine.queue.lanes.withdraw(ticket);
    visit.beginWait(() =>
      engine.queue.together(() => {
        this.cancel?.();
        takeTicket();
      }),
    );
    takeTicket();
  }

  backOff(dueAt: number, then: () => void): void {
    const { clock, backingOff } = this.engine;
    const cancelTimer = clock.at(dueAt, () => this.leave() && then());
    backingOff.set(this.run, dueAt);
    this.cancel = (): void => {
      cancelTimer();
      backingOff.delete(this.run);
    };
  }

  /** Calls back when it is known whose fault the trouble is, or when this job is to find out. */
  awaitFault(trouble: Trouble, then: () => void): void {
    const end = (): void => void (this.leave() && then());
    trouble.onFault.add(end);
    this.cancel = (): void => void trouble.onFault.delete(end);
    this.visit?.beginWait(end);
  }

  /** Calls back when it is known whether a 401 was the token's fault. */
  awaitToken(then: (goesAgain: boolean) => void): void {
    const { ask, cancel } = (this.signer as Signer).question((goesAgain) => void (this.leave() && then(goesAgain)));
    this.cancel = cancel;
    ask();
    // The jobs that could show it may be waiting for this one to end.
    this.engine.queue.lanes.open(NOT_DUE.barrier);
  }

  /** Gives whether it was waiting. */
  leave(): boolean {
    const { cancel } = this;
    this.cancel = undefined;
    this.visit?.endWait();
    this.signer?.leave();
    cancel?.();
    return cancel !== undefined;
  }

  /** The job is done with its server. */
  close(): void {
    this.visit?.close();
    this.visit = undefined;
  }

  holdAside(ticket: Ticket): Aside | undefined {
    const {
      plan: { bound },
      like,
    } = ticket;
    const { origin, record } = this.visit as Visit;
    return (
      origin.health.hold(record) ??
      this.signer?.hold() ??
      (record.probeFor || this.signer?.isWanted || this.events.isDue() ? undefined : NOT_DUE) ??
      (bound && this.engine.hostSlots.hold(bound)) ??
      origin.holdAside(like, ticket.costs.tokens)
    );
  }

  start(ticket: Ticket, permit: Permit): void {
    const { origin, record } = this.visit as Visit;
    this.leave();
    if (ticket.plan.bound) this.engine.hostSlots.take(ticket.plan.bound);
    origin.health.started(record);
    this.events.onStart(ticket, origin.begin(permit, ticket.like, ticket.costs.tokens));
  }

  giveUp(wait: Wait): void {
    this.leave();
    this.events.onGiveUp(wait);
  }

  private visitFor(plan: Plan, task: Task): Visit {
    const credential = this.signer?.join(plan) ?? credentialOf(task, plan.rule?.headers);
    if (this.visit?.origin.id === plan.originId && this.visit.record.credential === credential) return this.visit;
    this.close();
    this.visit = new Visit(this.engine.origins, plan, task, this.position, credential);
    return this.visit;
  }
}
