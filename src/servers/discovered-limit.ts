import { formatRate } from '../support/text.js';
import { describeWindow } from './describe-window.js';
import { perSecondOf } from './pace/caps.js';
import type { Scope } from './scopes/scope.js';

/** The rate limit that a run discovered at one server. The summary suggests it as flags for the next run. */
export interface DiscoveredLimit {
  /** The server, as messages call it. */
  name: string;
  perSecond: number;
  /** The main limit, written as the value of `flag`. */
  rate: string;
  /** The server's other quotas, each written as a value of `flag`. */
  more?: readonly string[];
  /** A `--rate` that the server needs in addition to its quotas. */
  pace?: string;
  flag: '--rate' | '--limit';
  /** True if `rate` is the user's own `--limit`, which the server accepts only as an even pace, without bursts. */
  isGiven?: boolean;
}

/** The flags that keep to a discovered limit, such as `--limit 60/min --rate 5/s`. */
export function flagsOf({ flag, rate, more = [], pace }: DiscoveredLimit): string {
  return [...[rate, ...more].map((each) => `${flag} ${each}`), ...(pace ? [`--rate ${pace}`] : [])].join(' ');
}

/**
 * The limit to suggest for a server, given its only scope (the requests that share a quota). Limits confirmed from
 * refusals come first, then the user's own limit as an even pace, then quotas announced in headers. Returns undefined
 * if the evidence is weak, or if one set of flags could not suit all the server's quotas.
 */
export function discoveredLimitOf(name: string, scope: Scope | undefined): DiscoveredLimit | undefined {
  if (!scope) return undefined;
  const { controller, burstLimits } = scope;
  const [tightest, ...others] = controller.rules;
  // Suggest nothing while a window limit is unconfirmed: that window may be what really holds the run back.
  if (controller.limits.some(({ cap, isConfirmed }) => cap.kind === 'window' && !isConfirmed)) return undefined;
  if (tightest) {
    const perSecond = perSecondOf(tightest);
    if (tightest.isEven) return { name, perSecond, rate: formatRate(perSecond, Math.floor), flag: '--rate' };
    const [pace] = others.filter(({ isEven }) => isEven).map((rule) => formatRate(perSecondOf(rule), Math.floor));
    const more = others.filter(({ isEven }) => !isEven).map(({ count, windowMs }) => describeWindow(count, windowMs));
    return { name, perSecond, rate: describeWindow(tightest.count, tightest.windowMs), more, pace, flag: '--limit' };
  }
  const [given] = burstLimits;
  if (
    given &&
    burstLimits.size === 1 &&
    controller.limits.length === 1 &&
    controller.limits[0]?.cap.kind === 'spread' &&
    controller.limits[0].isConfirmed
  )
    return {
      name,
      perSecond: 0,
      rate: given.replace(/,\s*(fixed|bucket|calendar)[^,]*/i, ''),
      flag: '--rate',
      isGiven: true,
    };
  const { announced } = scope.quotas;
  const all = [...scope.quotas.trackers.values()]
    .filter(({ quota }) => quota.unit === 'requests')
    .map((each) => each.announced);
  // Don't suggest a limit on requests if it is the quota of tokens that runs out.
  const runsOnTokens = [...scope.quotas.trackers.values()].some(
    ({ quota, hasRunLow }) => quota.unit === 'tokens' && hasRunLow,
  );
  if (!announced || runsOnTokens || all.includes(undefined)) return undefined;
  const [rate = '', ...more] = (all.length > 0 ? all : [announced]).flatMap((each) =>
    each ? describeWindow(each.limit, each.windowMs) : [],
  );
  return { name, perSecond: (1000 * announced.limit) / announced.windowMs, rate, more, flag: '--limit' };
}
