import type { Task } from '../job/job.js';
import type { Candidate, Sign } from '../servers/health/case.js';
import { Case } from '../servers/health/case.js';
import { COMMANDS_ORIGIN, type Origin } from '../servers/origin.js';
import type { Origins } from '../servers/origins.js';
import type { Passage } from '../servers/scopes/scopes.js';
import type { Refusal } from '../servers/traffic.js';
import type { Place } from '../support/roster.js';
import type { Plan } from './planner.js';

/** Links one job to one server for all its attempts there, so that the server's state learns from them. */
export class OriginSession {
  readonly origin: Origin;
  /** How this job has fared at the server. */
  readonly health: Case;
  /** The job's entry in the server's list of jobs that could serve as a health probe. */
  private offer: Place<Candidate> | undefined;

  constructor(
    private readonly origins: Origins,
    { originId, originName, limited }: Plan,
    task: Task,
    position: number,
    credential: string,
  ) {
    this.origin = origins.use(originId, originName, task.kind === 'http' && !limited);
    this.health = new Case(position, credential);
  }

  /** Lets the waiting job be picked as a health probe, in which case `onPicked` must cut its wait short. */
  offerAsProbe(onPicked: () => void): void {
    this.offer = this.origin.health.enter({ record: this.health, hurry: onPicked });
  }

  withdrawOffer(): void {
    if (this.offer) this.origin.health.leave(this.offer);
    this.offer = undefined;
  }

  /**
   * Tells the server's state how a request ended. Gives true if the server refuses this job while it serves others,
   * which makes the refusal the job's own failure and no rate limit.
   */
  report(request: Passage, sign: Sign, refusal: Refusal | undefined, isLastTry: boolean): boolean {
    const { origin, health } = this;
    const { scope, flight } = request;
    // A repeated refusal after only a short pause does not yet show that the server refuses this job in particular.
    const isTooSoon =
      sign.kind === 'refused' && scope.traffic.streak?.isQuick && health.refusals > 0 && !health.probeFor;
    const blame = origin.health.ended(health, isTooSoon ? { kind: 'none' } : sign, flight.startedAt, {
      isAtStake: isLastTry,
      isStray: refusal !== undefined && scope.isCalm,
      namesWait: refusal?.waitMs !== undefined,
    });
    if (blame === 'job') origin.lost(request);
    else if (refusal) origin.refused(request, { ...refusal, isQuestioned: blame === 'asking' });
    else if (sign.kind === 'down' || (sign.kind === 'none' && origin.id !== COMMANDS_ORIGIN)) origin.lost(request);
    else origin.accepted(request);
    return blame === 'job';
  }

  close(): void {
    this.withdrawOffer();
    this.origin.health.closed(this.health);
    this.origins.release(this.origin);
  }
}
