import type { JobEvent } from '../engine/events.js';
import { describeTask, type Job, type Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import { secretsOfJob } from '../job/task-secrets.js';
import type { Console } from '../output/console.js';
import { partsOf } from '../output/plain.js';
import { hideValues, redact, secretsIn } from '../support/secrets.js';
import { formatDuration, shorten } from '../support/text.js';
import { FailureCounter } from './causes.js';

const MAX_LABEL_LENGTH = 120;
/** A longer text is cut to this length before it is searched for credentials. */
const SEARCHED_LENGTH = 16_384;

export function labelOf(text: string, secrets?: readonly string[]): string {
  return shorten(redact(text.slice(0, SEARCHED_LENGTH), secrets), MAX_LABEL_LENGTH);
}

function taskLabel(job: Job, task: Task = job.task): string {
  return labelOf(task.kind === 'call' ? job.input : describeTask(task), secretsOfJob(job));
}

/** Prints the stderr lines about individual jobs: failures always, and every step with `--verbose`. */
export class Reporter {
  private readonly causes = new FailureCounter();

  constructor(
    private readonly console: Console,
    private readonly verbose: boolean,
  ) {}

  totals(): string[] {
    return this.causes.totals();
  }

  noteEvent(event: JobEvent): void {
    if (event.type === 'hook') {
      const { stdout, stderr, error } = event.attempt;
      // The engine discards a hook's output at once, so if it was large enough to be in a file, print only its excerpt.
      for (const output of [stdout, stderr])
        for (const part of output?.path ? [output.excerpt()] : partsOf(output)) this.console.err.write(part);
      if (stdout?.size || stderr?.size) this.console.endLine();
      if (error) this.console.say(`job ${event.job.seq}: --on-retry failed: ${error}`, 'yellow');
    } else if (this.verbose && event.type !== 'attempt') {
      this.console.say(`job ${event.job.seq}: ${hideValues(describeEvent(event), secretsOfJob(event.job))}`, 'dim');
    }
  }

  /** `location` is the job's input file and line. If no job could be built, `job` is the input text. */
  noteEnd(location: string, job: Job | string, result: Result): void {
    const { outcome, error, attempts, durationMs } = result;
    const isFailure = outcome === 'failed' || outcome === 'limited';
    if (!isFailure && !this.verbose) return;
    const counted = isFailure ? this.causes.note(result, performance.now()) : undefined;
    if (counted?.isShown === false && !this.verbose) {
      if (counted.reminder) this.console.say(counted.reminder, 'red');
      return;
    }
    const label = typeof job === 'string' ? labelOf(job) : taskLabel(job);
    const tries = attempts > 1 ? ` after ${attempts} attempts` : '';
    const detail =
      error === undefined
        ? formatDuration(durationMs)
        : hideValues(error, typeof job === 'string' ? secretsIn(job.slice(0, SEARCHED_LENGTH)) : secretsOfJob(job));
    this.console.say(
      `${location}: ${outcome}${tries}: ${label && `${label}: `}${detail}`,
      outcome === 'failed' ? 'red' : isFailure ? 'yellow' : 'dim',
    );
  }
}

function describeEvent(event: Exclude<JobEvent, { type: 'hook' | 'attempt' }>): string {
  if (event.type === 'retry') return `${event.error}; retrying in ${formatDuration(event.delayMs)}`;
  if (event.type === 'refused') return `refused: ${event.error}`;
  const { job, task, attempt, waitedMs, rule } = event;
  const details = [waitedMs >= 1 && `waited ${formatDuration(waitedMs)}`, rule && `rule ${rule.number}`]
    .filter(Boolean)
    .join(', ');
  return `attempt ${attempt}: ${taskLabel(job, task)}${details && ` (${details})`}`;
}
