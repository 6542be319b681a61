import { formatRate } from '../support/text.js';
import { describeWindow } from './describe-window.js';
import { perSecondOf } from './pace/caps.js';
import type { Scope } from './scopes/scope.js';

/** What was learnt of an origin, and the flag that would say so next time. */
export interface Finding {
  name: string;
  perSecond: number;
  rate: string;
  /** Its other quotas. */
  more?: readonly string[];
  /** An even pace that it needs as well. */
  pace?: string;
  flag: '--rate' | '--limit';
  /** It is the user's own limit, which the server takes only as an even pace. */
  isGiven?: boolean;
}

export function flagsOf({ flag, rate, more = [], pace }: Finding): string {
  return [...[rate, ...more].map((each) => `${flag} ${each}`), ...(pace ? [`--rate ${pace}`] : [])].join(' ');
}

/** Nothing where the evidence is thin, or where one flag could not suit all the origin's quotas. */
export function findingOf(name: string, scope: Scope | undefined): Finding | undefined {
  if (!scope) return undefined;
  const { controller, burstLimits } = scope;
  const [tightest, ...others] = controller.rules;
  // A window that has yet to be confirmed may be what really holds the run back.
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
  const all = [...scope.quotas.accounts.values()]
    .filter(({ quota }) => quota.unit === 'requests')
    .map((each) => each.announced);
  // A limit of requests is no advice where it is tokens that run out.
  const runsOnTokens = [...scope.quotas.accounts.values()].some(
    ({ quota, hasRunLow }) => quota.unit === 'tokens' && hasRunLow,
  );
  if (!announced || runsOnTokens || all.includes(undefined)) return undefined;
  const [rate = '', ...more] = (all.length > 0 ? all : [announced]).flatMap((each) =>
    each ? describeWindow(each.limit, each.windowMs) : [],
  );
  return { name, perSecond: (1000 * announced.limit) / announced.windowMs, rate, more, flag: '--limit' };
}
