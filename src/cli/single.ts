import { discardOutput } from '../job/attempt.js';
import { describeTask, type Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import { comeBack } from '../meter/summary.js';
import { DEFAULT_NAME } from '../stores/open.js';
import { at } from '../support/errors.js';
import type { Invocation } from './invocation.js';
import { Session, type SessionOptions } from './session.js';

/** `exec` and `wait` have one job, and a limit for it means something only if it is kept between runs. */
export function openSingle(
  invocation: Invocation,
  options: Pick<SessionOptions, 'execute' | 'onEvent'>,
): Promise<Session> {
  const settings = { ...invocation.settings, name: invocation.settings.name ?? DEFAULT_NAME };
  return Session.open({ ...invocation, settings }, { ...options, single: true, callersWait: true });
}

/** Runs the one job. Nothing, if it was stopped before it started. */
export async function runSingle(
  { engine, progress, console, settings }: Session,
  task: Task,
): Promise<Result | undefined> {
  const given = new Map(settings.field);
  const fields = {
    get: (name: string): string | undefined => given.get(name),
    names: (): string[] => [...given.keys()],
  };
  const job = { seq: 1, input: describeTask(task), task, fields };
  at(settings.limits.some(({ per, cost }) => per || typeof cost === 'string') ? '--field' : '--limit', () =>
    engine.planner.plan(task, job),
  );
  const result = await engine.resultOf(job);
  if (!result) return undefined;
  discardOutput(result.attempt);
  progress.noteEnd(result);
  if (result.outcome === 'limited')
    console.say(`${result.error}; ${comeBack((result.wait?.until ?? 0) - engine.clock.now())}`, 'yellow');
  if (result.outcome === 'skipped' && !settings.quiet) console.say(`skipped: ${result.error}`, 'yellow');
  return result;
}
