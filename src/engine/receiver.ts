import type { Attempt } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Verdict } from '../retry/classify.js';
import type { Permit } from '../scheduler/permit.js';
import type { Trouble } from '../servers/health/case.js';
import type { Policy } from './policy.js';
import type { Rule } from './rules.js';

/** Where one job reports to. */
export interface Receiver {
  /** Called once. The job's slot is held until this settles, so slow output slows the jobs. */
  deliver(result: Result): void | Promise<void>;
  /** Called in place of `deliver` if the job was stopped or aborted before it ever started. */
  drop(): void;
  /** False keeps the job from starting, except as a probe. `Engine.recheckDue` has it asked again. */
  isDue?(): boolean;
  /** Looks at what would be the job's result. An error fails the job, with no retry. */
  inspect?(attempt: Attempt, task: Task): string | undefined;
  /** Its place among the jobs that wait, lowest first. Left out, it is last. */
  order?: number;
  /** The origin that an auth command's token may go to. Left out, it is that of the job's own request. */
  credentialOrigin?: string;
  onPermit?(permit: Permit): void;
  /** Stands in for the engine's policy, for the library's `wrap`. */
  policy?: Policy;
}

/** An attempt or a hop has ended. */
interface TriedEvent {
  type: 'tried';
  task: Task;
  attempt: Attempt;
  verdict: Verdict['kind'];
  permit: Permit;
  durationMs: number;
  /** The failures in a row that the job is a part of. */
  trouble: Trouble | undefined;
  goesAgain: boolean;
}

export type EngineEvent =
  | TriedEvent
  | { type: 'start'; job: Job; task: Task; attempt: number; waitedMs: number; permit: Permit; rule?: Rule }
  | { type: 'retry'; job: Job; error: string; delayMs: number }
  | { type: 'refused'; job: Job; error: string }
  | { type: 'hook'; job: Job; attempt: Attempt };
