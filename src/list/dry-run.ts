import { type Batching, batchJobOf, Grouper } from '../batches/grouper.js';
import { Accountant } from '../costs/accountant.js';
import { Planner } from '../engine/planner.js';
import type { Rule } from '../engine/rules.js';
import type { JobList } from '../input/job-list.js';
import { secretsOfRecord, shownText } from '../input/records.js';
import { describeTask, type Job } from '../job/job.js';
import { secretsOfJob } from '../job/task-secrets.js';
import { Forecast } from '../limiter/forecast.js';
import type { Limit } from '../limiter/limit.js';
import { labelOf } from '../meter/reporter.js';
import type { Console } from '../output/console.js';
import { MemoryLedger } from '../stores/memory.js';
import type { StoreOptions } from '../stores/open.js';
import { budgetName } from '../stores/open.js';
import { snapshotsOf } from '../stores/snapshots.js';
import { systemClock } from '../support/clock.js';
import { BadJobError } from '../support/errors.js';
import { HIDDEN, hideValues, redact, redactField } from '../support/secrets.js';
import { formatCount, formatDuration, inert, plural } from '../support/text.js';
import type { CacheForecast } from './cache-forecast.js';
import { POLLED, type PrecheckOptions, precheck } from './precheck.js';
import { previewsOf, uploadTextOf } from './upload-preview.js';

function bodyOf(job: Job): string | undefined {
  const { task } = job;
  return task.kind === 'http' && Buffer.isBuffer(task.body)
    ? redact(task.body.toString(), secretsOfJob(job))
    : undefined;
}

function lineOf(job: Job, rule: Rule | undefined, isHit: boolean): string {
  const body = bodyOf(job) ?? uploadTextOf(job);
  const notes = [job.outputPath && `> ${job.outputPath}`, rule && `# rule ${rule.number}`, isHit && '# cached'];
  return inert(
    [redact(describeTask(job.task), secretsOfJob(job)), body, ...notes]
      .filter(Boolean)
      .join(' ')
      .replaceAll('\n', '\\n'),
  );
}

/** A whole argument may be a credential, as after `--token`, with nothing in the argument itself to show it. */
function redactWord(word: string, secrets: readonly string[]): string {
  return secrets.includes(word) ? HIDDEN : redactField(word, secrets);
}

function jsonOf(job: Job, rule: Rule | undefined, isHit: boolean): string {
  const { task, seq, outputPath } = job;
  const words = task.kind === 'command' ? task.command : '';
  const what =
    task.kind === 'http'
      ? { method: task.method, url: redact(task.url, secretsOfJob(job)), body: bodyOf(job), upload: previewsOf(job) }
      : {
          command:
            typeof words === 'string'
              ? redact(words, secretsOfJob(job))
              : words.map((word) => redactWord(word, secretsOfJob(job))),
        };
  return JSON.stringify({
    seq,
    rows: job.weight,
    ...what,
    output: outputPath,
    rule: rule?.number,
    cached: isHit || undefined,
  });
}

export interface DryRunOptions extends StoreOptions {
  limits: readonly Limit[];
  rules: readonly Rule[];
  json?: boolean;
  quiet?: boolean;
}

/**
 * Prints the jobs and how long the limits would make them take, and returns the number of bad ones. It runs nothing and
 * charges nothing.
 */
export async function dryRun(
  list: JobList,
  prechecks: PrecheckOptions,
  console: Console,
  options: DryRunOptions,
  { cache, batching }: { cache?: CacheForecast; batching?: Batching },
): Promise<number> {
  const { limits, rules } = options;
  const name = budgetName(options);
  const [spent] = name === undefined ? [] : (await snapshotsOf(options.store, name)).budgets;
  const forecast = new Forecast(
    MemoryLedger.from(spent?.snapshot ?? { now: 0, counters: [] }),
    spent?.snapshot.now ?? 0,
  );
  const planner = new Planner({
    limits,
    rules,
    marginMs: 0,
    sharesPauses: name !== undefined,
    store: { shared: name !== undefined },
    pricing: new Accountant({ clock: systemClock }),
  });
  const tokens = { input: 0, output: 0 };
  const counts = { jobs: 0, done: 0, bad: 0, hits: 0, batches: 0, pending: 0 };
  const show = (job: Job, isHit: boolean): void => {
    const plan = planner.plan(job.task, job);
    if (!isHit) forecast.add(plan.charges);
    if (!isHit && plan.billing?.estimated.length)
      for (const kind of ['input', 'output'] as const) tokens[kind] += plan.tokens[kind];
    if (!options.quiet) console.out.write(`${(options.json ? jsonOf : lineOf)(job, plan.rule, isHit)}\n`);
  };
  const grouper =
    batching &&
    new Grouper<{ job: Job }>(batching, (rows) => {
      counts.batches += 1;
      show(
        batchJobOf(
          rows.map(({ job }) => job),
          batching,
        ),
        false,
      );
    });

  for await (const entries of list.entries()) {
    for (const entry of entries) {
      const { result } = precheck(entry, prechecks);
      try {
        if (result?.error !== undefined) throw new BadJobError(result.error);
        counts.done += result ? 1 : 0;
        if (result || !entry.job) continue;
        if (prechecks.addresses?.claim(entry.job).earlier) {
          counts.pending += 1;
          continue;
        }
        // This throws for a job that the limits can't take.
        if (cache || grouper) planner.plan(entry.job.task, entry.job);
        const isHit = cache !== undefined && (await cache.isHit(entry, entry.job));
        if (grouper && !isHit) grouper.add({ job: entry.job });
        else show(entry.job, isHit);
        counts.hits += isHit ? 1 : 0;
        counts.jobs += 1;
      } catch (error) {
        if (!(error instanceof BadJobError)) throw error;
        counts.bad += 1;
        const secrets = [...secretsOfJob(entry.job), ...(secretsOfRecord(entry.record) ?? [])];
        console.say(
          `${entry.record.source}:${entry.record.line}: bad job: ${labelOf(shownText(entry.record), secrets)}: ${hideValues(error.message, secrets)}`,
          'red',
        );
      }
    }
    await console.flushed();
    if (console.out.error) throw console.out.error;
  }

  grouper?.closeAll();
  await console.flushed();
  const { longest } = forecast;
  const time = longest ? `about ${formatDuration(longest.ms)}, set by ${longest.reason}` : 'no limit holds them back';
  const notes = [
    cache && `${formatCount(counts.hits)} from the cache, ${formatCount(counts.jobs - counts.hits)} to send`,
    batching && plural(counts.batches, batching.template.noun),
    spent?.snapshot.counters.length && `counting what the budget "${name}" has spent`,
    prechecks.flow !== undefined && `each ${prechecks.flow === POLLED ? 'poll' : 'further page'} takes a permit too`,
    counts.pending > 0 && `${formatCount(counts.pending)} submitted already`,
    tokens.input > 0 &&
      `that is for up to ${formatCount(tokens.input)} input and ${formatCount(tokens.output)} output tokens, and shorter answers take less`,
    counts.done > 0 && `${formatCount(counts.done)} done already`,
    counts.bad > 0 && plural(counts.bad, 'bad line'),
  ];
  console.say([`${plural(counts.jobs, 'job')}, ${time}`, ...notes].filter(Boolean).join('; '));
  return counts.bad;
}
