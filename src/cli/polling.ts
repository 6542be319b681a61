import type { JobBuilder } from '../input/job-builder.js';
import type { Journal } from '../output/journal.js';
import { PollAddresses } from '../output/poll-addresses.js';
import { AddressTemplate } from '../polling/address-template.js';
import { StatusReader } from '../polling/job-status.js';
import type { Polling } from '../polling/polling.js';
import { UsageError } from '../support/errors.js';
import { oncePerTopic } from '../support/once.js';
import type { Invocation } from './invocation.js';
import { followsPages } from './list-output.js';

const DEFAULT_PENDING = 100;

/** Undefined without `--until` and `--follow`. Throws if another flag can't go with them. */
export function pollingOf({ settings, console }: Invocation, { commonHeaders }: JobBuilder): Polling | undefined {
  const { until, poll, pollEvery, follow, baseUrl, limits, rules, batch } = settings;
  if (!until && (poll !== undefined || pollEvery !== undefined))
    throw new UsageError(
      `${poll === undefined ? '--poll-every' : '--poll'} needs to know when a job is done. Add one like --until status=completed, or --until job:status=200.`,
    );
  if (!until && follow === undefined) return undefined;
  const other = batch ? '--batch' : followsPages(settings) && '--paginate';
  if (other)
    throw new UsageError(
      `${until ? '--until' : '--follow'} can't go with ${other}. Pipe one run into another, with the same --name.`,
    );
  const warnOnce = oncePerTopic((message) => console.say(message, 'yellow'));
  return {
    warnOnce,
    status: until && new StatusReader(until, warnOnce),
    poll: poll === undefined ? undefined : new AddressTemplate('--poll', poll, baseUrl),
    follow: follow === undefined ? undefined : new AddressTemplate('--follow', follow, baseUrl),
    everyMs: pollEvery,
    maxWaitMs: settings.maxWait,
    mostJobs: settings.jobs ?? DEFAULT_PENDING,
    headers: commonHeaders,
    costFields: [...limits, ...rules.flatMap((rule) => rule.limits)].flatMap(({ cost }) =>
      typeof cost === 'string' ? cost : [],
    ),
  };
}

/** Opens the addresses of `--resume`. A run that does not poll would submit their jobs again, so it is refused. */
export function addressesOf(
  { path, isNew }: Journal,
  polling: Polling | undefined,
  { commonHeaders }: JobBuilder,
): PollAddresses | undefined {
  const addresses = new PollAddresses(path, isNew, commonHeaders);
  if (polling) return addresses;
  if (addresses.entries.size === 0) return undefined;
  throw new UsageError(
    `${addresses.path} has jobs that were submitted and are still pending. Give --until or --follow again, or delete that file to submit them anew.`,
  );
}
