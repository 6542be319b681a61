// Makes jobs of the calls of `acquire` and `wrap`.
import { costIn } from '../costs/accountant.js';
import type { Checked, SendOptions } from '../engine/send.js';
import type { Attempt } from '../job/attempt.js';
import type { CallTask, Job, Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Limit } from '../limiter/limit.js';
import type { Permit } from '../scheduler/permit.js';
import { causeOf, UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { AcquireOptions } from './types.js';

/** Makes a job of a call. Its `key` and `cost` go to the limits with `per=` and `cost=`, or to all if none has those. */
export function jobOf(limits: readonly Limit[], task: CallTask, { key, cost, signal }: AcquireOptions): Job {
  if (cost !== undefined && !(Number.isFinite(cost) && cost >= 0))
    throw new UsageError(
      `cost: ${typeof cost === 'string' ? quote(cost) : cost} is no cost. Give a number of 0 or more.`,
    );
  if (key !== undefined && (typeof key === 'object' || String(key).trim() === ''))
    throw new UsageError('key: it is empty or an object. Give a string, or leave it out.');
  const keysAll = key !== undefined && limits.every(({ per }) => per === undefined);
  const costsAll = cost !== undefined && limits.every((limit) => typeof limit.cost === 'number');
  const own =
    keysAll || costsAll
      ? limits.map(
          (limit): Limit => ({ ...limit, per: keysAll ? 'key' : limit.per, cost: costsAll ? cost : limit.cost }),
        )
      : undefined;
  const get = (name: string): string | undefined =>
    (limits.some((limit) => limit.cost === name) ? cost : key)?.toString();
  return {
    seq: 0,
    input: '',
    task,
    fields: { get, names: (): string[] => [] },
    signal,
    limits: own,
    maxWaitMs: undefined,
  };
}

/** For `wrap`'s `settle`: replaces the cost that a call was charged by the one that `settle` reads from its result. */
export function settling(limits: readonly Limit[], job: Job, settle: (result: unknown) => unknown): SendOptions {
  const byField = limits.filter(({ cost }) => typeof cost === 'string');
  const texts = (byField.length > 0 ? byField : limits).map(({ text }) => text);
  let latest: Permit | undefined;
  return {
    onStart(permit: Permit): void {
      latest = permit;
    },
    check({ value }: Attempt, task: Task): Checked<undefined> {
      try {
        const cost = task === job.task ? costIn(settle(value)) : undefined;
        latest?.settle(({ counter }) => (texts.includes(counter.limit) ? cost : undefined));
      } catch (error) {
        // The call has been paid for, so its result is not thrown away.
        process.emitWarning(`settle failed, so the call's cost stands: ${causeOf(error)}`);
      }
      return { value: undefined };
    },
  };
}

export function errorOf({ attempt, error }: Pick<Result, 'attempt' | 'error'>): unknown {
  return attempt?.error === undefined ? new Error(error) : attempt.value;
}
