import { discardOutput } from '../engine/attempt.js';
import { describeTask, NO_FIELDS, type Task } from '../engine/job.js';
import type { Result } from '../engine/result.js';
import { comeBack } from '../meter/summary.js';
import { DEFAULT_NAME } from '../stores/open.js';
import { at } from '../support/errors.js';
import type { Invocation } from './invocation.js';
import { Session, type SessionOptions } from './session.js';

/** `exec` and `wait` have one job, and a limit for it means something only if it is kept between runs. */
export function openSingle(invocation: Invocation, execute: SessionOptions['execute']): Promise<Session> {
  const settings = { ...invocation.settings, name: invocation.settings.name ?? DEFAULT_NAME };
  return Session.open({ ...invocation, settings }, { execute, single: true, callersWait: true });
}

/** Runs the one job. Nothing, if it was stopped before it started. */
export async function runSingle({ engine, progress, console }: Session, task: Task): Promise<Result | undefined> {
  const job = { seq: 1, input: describeTask(task), task, fields: NO_FIELDS };
  at('the limit does not fit', () => engine.planner.plan(task, job));
  const result = await new Promise<Result | undefined>((resolve) =>
    engine.submit(job, { deliver: resolve, drop: () => resolve(undefined) }),
  );
  if (!result) return undefined;
  discardOutput(result.attempt);
  progress.noteEnd(result);
  if (result.outcome === 'limited')
    console.say(`${result.error}; ${comeBack((result.wait?.until ?? 0) - engine.clock.now())}`, 'yellow');
  return result;
}
