import type { Fields, Job, Task } from '../job/job.js';
import { fieldOf, headerOf } from '../job/job-field.js';
import type { Tokens } from '../job/signals.js';
import { type Charge, chargesFor, pauseCounter, type Timing, withoutTwins } from '../limiter/counter.js';
import { capacityOf, type Limit } from '../limiter/limit.js';
import { COMMANDS_ORIGIN } from '../servers/origin.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import { isSecretName, mayBeCredential } from '../support/secrets.js';
import { formatCount, quote } from '../support/text.js';
import type { HostBound } from './host-slots.js';
import { findRule, limitsUnder, type Rule } from './rules.js';

export interface PlannerOptions extends Timing {
  limits: readonly Limit[];
  rules: readonly Rule[];
  /** Whether to keep the pauses that other processes learn. */
  sharesPauses: boolean;
  jobsPerHost?: number;
}

/** What one attempt at a task is charged to. */
export interface Plan {
  originId: string;
  originName: string;
  charges: readonly Charge[];
  lane: string;
  /** Whether any of the user's limits applies. */
  limited: boolean;
  /** The costs that were given, for a server that counts tokens. */
  tokens: Tokens;
  rule?: Rule;
  bound?: HostBound;
}

const LONGEST_PLAIN_KEY = 100;
const OUTPUT_FIELD = /output|completion|max_?tokens/i;
const MOST_CACHED_PLANS = 4096;

function required(found: string | undefined, fields: Fields, name: string, limit: Limit): string {
  const value = found?.trim();
  if (value) return value;
  const names = fields.names().filter((each) => each !== name);
  const has = value === undefined && names.length > 0 ? ` It has: ${names.join(', ')}.` : '';
  throw new BadJobError(`the job has no ${quote(name)}, which the limit ${limit.text} needs.${has}`);
}

/** Keys are stored and printed, so one that may be a credential is replaced by its digest. */
function keyOf(limit: Limit, task: Task, fields: Fields): string {
  if (limit.per === undefined) return '';
  const value = required(fieldOf(task, fields, limit.per), fields, limit.per, limit);
  const isPlain = !value.startsWith('header:') && (limit.per.startsWith('header:') || !isSecretName(limit.per));
  return isPlain && value.length <= LONGEST_PLAIN_KEY && !mayBeCredential(value)
    ? value
    : `#${digest(value).slice(0, 16)}`;
}

function costOf(limit: Limit, task: Task, fields: Fields): number {
  let cost = limit.cost;
  if (typeof cost === 'string') {
    const found = cost.startsWith('header:')
      ? headerOf(task, fields, cost.slice('header:'.length))
      : fieldOf(task, fields, cost);
    const text = required(found, fields, cost, limit);
    if (!/^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text)) {
      throw new BadJobError(`its ${quote(cost)} is ${quote(text)}. A cost is a plain number, like 1200.`);
    }
    cost = Number(text);
  }
  if (cost > capacityOf(limit)) {
    throw new BadJobError(
      `it costs ${formatCount(cost)}, and can never fit the limit ${limit.text}. Split the job, or raise the limit.`,
    );
  }
  return cost;
}

/** A cost counts against a quota of output only if its field's name says that it is output. */
function tokensOf(parts: ReadonlyArray<{ limit: Limit; cost: number }>): Tokens {
  const most = (isOutput: boolean): number =>
    Math.max(
      0,
      ...parts
        .filter(({ limit }) => limit.cost !== 1 && OUTPUT_FIELD.test(String(limit.cost)) === isOutput)
        .map(({ cost }) => cost),
    );
  const [input, output] = [most(false), most(true)];
  return { total: Math.max(input, output), input, output };
}

/** Works out a task's rule, keys and costs. Jobs that agree in them share one plan. */
export class Planner {
  private readonly plans = new Map<string, Plan>();
  /** The plan of the job before, if no field went into it. */
  private last: Plan | undefined;

  constructor(private readonly options: PlannerOptions) {}

  /** Throws a `BadJobError` if the job lacks a field, or can never fit. */
  plan(task: Task, { fields, limits: own }: Pick<Job, 'fields' | 'limits'>): Plan {
    const rule = findRule(this.options.rules, task, fields);
    const originId = task.kind === 'http' ? task.origin : COMMANDS_ORIGIN;
    if (!own && this.last?.originId === originId && this.last.rule === rule) return this.last;

    const limits = limitsUnder(rule, own ?? this.options.limits);
    const parts = limits.map((limit) => ({
      limit,
      key: keyOf(limit, task, fields),
      cost: costOf(limit, task, fields),
    }));
    const most = rule?.jobsPerHost ?? this.options.jobsPerHost;
    const host = most === undefined ? undefined : fieldOf(task, fields, 'host');
    const lane = JSON.stringify([originId, rule?.number, host, ...parts.map(({ key }) => key)]);
    const cacheKey = `${lane}${parts.map(({ cost }) => cost)}`;
    let plan = this.plans.get(cacheKey);
    if (!plan) {
      const originName = task.kind === 'http' ? task.host : 'the service';
      const charges = withoutTwins(parts.flatMap(({ limit, key, cost }) => chargesFor(limit, key, cost, this.options)));
      if (this.options.sharesPauses)
        charges.push({ counter: pauseCounter(originId, originName), cost: 0, marginMs: 0 });
      const tokens = tokensOf(parts);
      plan = { originId, originName, charges, lane, limited: limits.length > 0, tokens, rule };
      // A rule's own bound counts that rule's jobs.
      if (most !== undefined && host)
        plan.bound = { key: `slots ${host} ${rule?.jobsPerHost ? rule.number : ''}`, host, most };
      if (this.plans.size >= MOST_CACHED_PLANS) this.plans.clear();
      this.plans.set(cacheKey, plan);
    }
    this.last =
      !own &&
      (most === undefined || task.kind === 'http') &&
      limits.every(({ per, cost }) => per === undefined && typeof cost === 'number')
        ? plan
        : undefined;
    return plan;
  }
}
