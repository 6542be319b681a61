import type { Task } from '../job/job.js';
import type { HealthSignal, ProbeCandidate } from '../servers/health/job-health.js';
import { JobHealth } from '../servers/health/job-health.js';
import { COMMANDS_ORIGIN, type Origin } from '../servers/origin.js';
import type { Origins } from '../servers/origins.js';
import type { ScopedRequest } from '../servers/scopes/scopes.js';
import type { Refusal } from '../servers/traffic.js';
import type { ListNode } from '../support/linked-list.js';
import type { Plan } from './planner.js';

/** Links one job to one server for all its attempts there, so that the server's state learns from them. */
export class OriginSession {
  readonly origin: Origin;
  /** How this job has fared at the server. */
  readonly health: JobHealth;
  /** The job's entry in the server's list of jobs that could serve as a health probe. */
  private offer: ListNode<ProbeCandidate> | undefined;

  constructor(
    private readonly origins: Origins,
    { originId, originName, limited }: Plan,
    task: Task,
    position: number,
    credential: string,
  ) {
    this.origin = origins.use(originId, originName, task.kind === 'http' && !limited);
    this.health = new JobHealth(position, credential);
  }

  /** Lets the waiting job be picked as a health probe, in which case `onPicked` must cut its wait short. */
  offerAsProbe(onPicked: () => void): void {
    this.offer = this.origin.health.enter({ job: this.health, moveToFront: onPicked });
  }

  withdrawOffer(): void {
    if (this.offer) this.origin.health.leave(this.offer);
    this.offer = undefined;
  }

  /**
   * Tells the server's state how a request ended. Returns true if the server refuses this job while it serves others,
   * so that the refusal counts as the job's own failure, and not as a rate limit.
   */
  report(scoped: ScopedRequest, signal: HealthSignal, refusal: Refusal | undefined, isLastTry: boolean): boolean {
    const { origin, health } = this;
    const { scope, request } = scoped;
    // A repeated refusal after only a short pause does not yet show that the server refuses this job in particular.
    const isTooSoon =
      signal.kind === 'refused' && scope.traffic.streak?.isQuick && health.refusals > 0 && !health.probeFor;
    const blame = origin.health.ended(health, isTooSoon ? { kind: 'none' } : signal, request.startedAt, {
      isOutOfRetries: isLastTry,
      isStray: refusal !== undefined && scope.hasFewRefusals,
      namesWait: refusal?.waitMs !== undefined,
    });
    if (blame === 'job') origin.lost(scoped);
    else if (refusal) origin.refused(scoped, { ...refusal, isJobSuspected: blame === 'asking' });
    else if (signal.kind === 'down' || (signal.kind === 'none' && origin.id !== COMMANDS_ORIGIN)) origin.lost(scoped);
    else origin.accepted(scoped);
    return blame === 'job';
  }

  close(): void {
    this.withdrawOffer();
    this.origin.health.closed(this.health);
    this.origins.release(this.origin);
  }
}
