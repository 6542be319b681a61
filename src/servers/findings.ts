import { formatRate } from '../support/text.js';
import { describeWindow } from './describe-window.js';
import type { Scope } from './scopes/scope.js';

/** What was learnt of an origin, and the flag that would say so next time. */
export interface Finding {
  name: string;
  perSecond: number;
  rate: string;
  /** Its other quotas. */
  more?: readonly string[];
  flag: '--rate' | '--limit';
  /** It is the user's own limit, which the server takes only as an even pace. */
  isGiven?: boolean;
}

/** Nothing where the evidence is thin, or where one flag could not suit all the origin's quotas. */
export function findingOf(name: string, scope: Scope | undefined, evened: ReadonlySet<string>): Finding | undefined {
  if (!scope) return undefined;
  const { advisableRule } = scope.learner;
  if (advisableRule) {
    const { count, windowMs, isEven } = advisableRule;
    const perSecond = (1000 * count) / windowMs;
    return isEven
      ? { name, perSecond, rate: formatRate(perSecond, Math.floor), flag: '--rate' }
      : { name, perSecond, rate: describeWindow(count, windowMs), flag: '--limit' };
  }
  const [given] = evened;
  const { traffic, learner } = scope;
  if (given && evened.size === 1 && !learner.rule && !traffic.streak)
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
  if (!announced || runsOnTokens || learner.rule || all.includes(undefined)) return undefined;
  const [rate = '', ...more] = (all.length > 0 ? all : [announced]).flatMap((each) =>
    each ? describeWindow(each.limit, each.windowMs) : [],
  );
  return { name, perSecond: (1000 * announced.limit) / announced.windowMs, rate, more, flag: '--limit' };
}
