import type { Task } from '../job/job.js';
import type { Verdict } from '../retry/classify.js';
import type { Aside } from '../scheduler/waiter.js';
import type { Candidate, Sign } from '../servers/health/case.js';
import { Case } from '../servers/health/case.js';
import { COMMANDS_ORIGIN, type Origin } from '../servers/origin.js';
import type { Origins } from '../servers/origins.js';
import type { Passage } from '../servers/scopes/scopes.js';
import type { Place } from '../support/roster.js';
import type { Plan } from './planner.js';

export const NOT_DUE: Aside = {
  barrier: 'due',
  cause: 'reply',
  until: Number.POSITIVE_INFINITY,
  reason: 'waiting for an earlier job',
};

/** One job's business with one server, over all its attempts there. */
export class Visit {
  readonly record: Case;
  readonly origin: Origin;
  private place: Place<Candidate> | undefined;

  constructor(
    private readonly origins: Origins,
    { originId, originName, limited }: Plan,
    task: Task,
    position: number,
    credential: string,
  ) {
    this.origin = origins.use(originId, originName, task.kind === 'http' && !limited);
    this.record = new Case(position, credential);
  }

  /** While the job waits, it can be picked as a probe. */
  beginWait(hurry: () => void): void {
    this.place = this.origin.health.enter({ record: this.record, hurry });
  }

  endWait(): void {
    if (this.place) this.origin.health.leave(this.place);
    this.place = undefined;
  }

  /** Tells the server's gates and watches of an attempt. Gives the verdict as it stands in their light. */
  report(passage: Passage, sign: Sign, verdict: Verdict, isAtStake: boolean): Verdict {
    const { origin, record } = this;
    const refusal = verdict.kind === 'ok' ? undefined : verdict.refusal;
    const namesWait = refusal?.waitMs !== undefined;
    const isStray = refusal !== undefined && passage.scope.isCalm;
    const isTooSoon =
      sign.kind === 'refused' && passage.scope.traffic.streak?.isQuick && record.refusals > 0 && !record.probeFor;
    const blame = origin.health.ended(record, isTooSoon ? { kind: 'none' } : sign, passage.flight.startedAt, {
      isAtStake,
      isStray,
      namesWait,
    });
    if (blame === 'job') {
      origin.lost(passage);
      return {
        kind: 'failed',
        retry: true,
        retryAfterMs: refusal?.waitMs,
        note: 'refused while other jobs are served',
      };
    }
    if (refusal) origin.refused(passage, { ...refusal, isQuestioned: blame === 'asking' });
    else if (sign.kind === 'down' || (sign.kind === 'none' && origin.id !== COMMANDS_ORIGIN)) origin.lost(passage);
    else origin.accepted(passage);
    return verdict;
  }

  close(): void {
    this.endWait();
    this.origin.health.closed(this.record);
    this.origins.release(this.origin);
  }
}
