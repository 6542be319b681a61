import type { Settings } from '../config/settings.js';
import type { JobBuilder } from '../input/job-builder.js';
import type { BatchSettings } from '../layers/batch-sender.js';
import { readsBody } from '../picking/answer-path.js';
import { UsageError } from '../support/errors.js';
import { oncePerTopic } from '../support/once.js';
import type { Invocation } from './invocation.js';
import { followsPages } from './list-output.js';
import { policyOf } from './session.js';

function checkFlags(settings: Settings, writesFiles: boolean): void {
  const { batch, select, column = [], cache, fallback } = settings;
  if (followsPages(settings))
    throw new UsageError(
      "--batch can't follow pages. Ask for a page size as large as the batch, or leave one flag out.",
    );
  if (fallback !== undefined)
    throw new UsageError(
      '--fallback is for single jobs, and --batch joins them. Use --failed FILE, and run that file without --batch.',
    );
  if (select !== undefined && readsBody(select)) return;
  const flag = [
    select !== undefined && `--select ${select}`,
    batch?.key && 'key=',
    column.some(({ path }) => readsBody(path)) && '--column',
    writesFiles && '--output',
    cache !== undefined && '--cache',
  ].find(Boolean);
  if (flag)
    throw new UsageError(
      `with --batch, ${flag} needs each row's own answer. Name the array of answers, like --select data, or --select . if it is the whole output.`,
    );
}

/** Undefined without `--batch`. Throws if another flag can't go with it. */
export function batchingOf(
  { settings, console }: Invocation,
  { batch: template }: JobBuilder,
  writesFiles: boolean,
): BatchSettings | undefined {
  const { batch, limits, rules, select, column = [], expect = [] } = settings;
  if (!batch || !template) return undefined;
  checkFlags(settings, writesFiles);
  if (template.note) console.say(template.note, 'yellow');
  return {
    ...batch,
    template,
    limits,
    rules,
    select,
    policy: policyOf(settings),
    readsEnvelope: [...column, ...expect].some(({ path }) => path.startsWith('$')),
    noticeOnce: oncePerTopic((message) => {
      if (!settings.quiet) console.say(message, 'yellow');
    }),
  };
}
