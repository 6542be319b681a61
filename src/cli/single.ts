import { Planner } from '../engine/planner.js';
import { discardOutput } from '../job/attempt.js';
import { describeTask, type Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import { comeBack } from '../meter/summary.js';
import { DEFAULT_NAME } from '../stores/open.js';
import { at } from '../support/errors.js';
import type { Invocation } from './invocation.js';
import { Session, type SessionOptions } from './session.js';

/** Opens the session of `exec` or `wait`. A limit on one job matters only across runs, so the budget is always stored. */
export function openSingle(invocation: Invocation, options: Pick<SessionOptions, 'execute'>): Promise<Session> {
  const settings = { ...invocation.settings, name: invocation.settings.name ?? DEFAULT_NAME };
  return Session.open({ ...invocation, settings }, { ...options, single: true, callersWait: true });
}

/** Runs the one job. Returns undefined if it was stopped before it started. */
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
  const { limits, rules } = settings;
  // Plan the job here only so that a missing field or an impossible cost is a usage error, and not a failed job.
  at(limits.some(({ per, cost }) => per || typeof cost === 'string') ? '--field' : '--limit', () =>
    new Planner({ limits, rules, sharesPauses: false }).plan(task, job),
  );
  const result = await engine.send(job);
  if (!result) return undefined;
  discardOutput(result.attempt);
  progress.noteEnd(result);
  if (result.outcome === 'limited')
    console.say(`${result.error}; ${comeBack((result.wait?.until ?? 0) - progress.clock.now())}`, 'yellow');
  if (result.outcome === 'skipped' && !settings.quiet) console.say(`skipped: ${result.error}`, 'yellow');
  return result;
}
