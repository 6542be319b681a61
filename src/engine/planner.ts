import type { Fields, Job, Task } from '../job/job.js';
import { fieldOf, headerOf } from '../job/job-field.js';
import type { Prompt } from '../job/prompt.js';
import { promptOf } from '../job/prompt.js';
import type { Tokens } from '../job/signals.js';
import { secretsOf } from '../job/task-secrets.js';
import type { Counter } from '../limiter/counter.js';
import { type Charge, chargesFor, pauseCounter, type Timing, withoutDuplicates } from '../limiter/counter.js';
import { capacityOf, isCostGiven, type Limit, readCost } from '../limiter/limit.js';
import { type StoredKey, storedKeyOf } from '../limiter/stored-key.js';
import { COMMANDS_ORIGIN } from '../servers/origin.js';
import { BadJobError } from '../support/errors.js';
import { HEADER } from '../support/header-prefix.js';
import { formatCount, quote } from '../support/text.js';
import type { HostBound } from './host-slots.js';
import type { Bill, Pricing } from './pricing.js';
import { TOKEN_COSTS } from './pricing.js';
import { findRule, limitsUnder, type Rule } from './rules.js';

export interface PlannerOptions extends Timing {
  limits: readonly Limit[];
  rules: readonly Rule[];
  /** Whether jobs also wait out the pauses that other processes have put in the store. */
  sharesPauses: boolean;
  store?: { shared: boolean };
  jobsPerHost?: number;
  pricing?: Pick<Pricing, 'estimate'>;
  /** True for the proxy, where a request with no model or prompt is normal, and is not a bad job. */
  callersWait?: boolean;
}

export interface Costs {
  charges: readonly Charge[];
  /** The request's size in model tokens, for a server whose quota counts them. */
  tokens: Tokens;
}

/** What one attempt at a task is charged to. */
export interface Plan extends Costs {
  originId: string;
  originName: string;
  /** Jobs with the same lane wait in one queue, in order. They have the same origin, rule and limit keys. */
  lane: string;
  /** Whether any of the user's limits applies. */
  limited: boolean;
  /**
   * Set if a cost is to be corrected from the response. `reprice` works out the costs again, with the latest token
   * estimates.
   */
  billing?: Pick<Bill, 'prompt' | 'estimated' | 'settled'> & { reprice?(): Costs };
  rule?: Rule;
  bound?: HostBound;
}

type Planned = Pick<Job, 'fields' | 'limits' | 'secrets' | 'weight'>;

/** One limit as it applies to one job: the key that the job counts under, and its cost. */
interface JobLimit extends StoredKey {
  limit: Limit;
  /** Unset if the cost is an estimate of the prompt's tokens. */
  cost: number | undefined;
}

const OUTPUT_FIELD = /output|completion|max_?tokens/i;
const MAX_CACHED_PLANS = 4096;

function required(found: string | undefined, fields: Fields, name: string, limit: Limit): string {
  const value = found?.trim();
  if (value) return value;
  const names = fields.names().filter((each) => each !== name);
  const has = value === undefined && names.length > 0 ? ` It has: ${names.join(', ')}.` : '';
  throw new BadJobError(`the job has no ${quote(name)}, which the limit ${limit.text} needs.${has}`);
}

function costOf(limit: Limit, task: Task, { fields, weight }: Planned): number {
  let cost = limit.cost;
  if (typeof cost === 'string') {
    const found = cost.startsWith(HEADER)
      ? headerOf(task, fields, cost.slice(HEADER.length))
      : fieldOf(task, fields, cost);
    const text = required(found, fields, cost, limit);
    const amount = readCost(text);
    if (amount === undefined)
      throw new BadJobError(`its ${quote(cost)} is ${quote(text)}. A cost is a plain number, like 1200.`);
    cost = amount;
  } else if (weight !== undefined && isCostGiven(limit)) {
    cost *= weight;
  }
  if (cost > capacityOf(limit)) {
    throw new BadJobError(
      `it costs ${formatCount(cost)}, and can never fit the limit ${limit.text}. Split the job, or raise the limit.`,
    );
  }
  return cost;
}

/** Reads a job's model tokens from its `cost=` fields. A field counts as output tokens only if its name says so. */
function tokensOf(jobLimits: ReadonlyArray<{ limit: Limit; cost: number }>): Tokens {
  const most = (isOutput: boolean): number =>
    Math.max(
      0,
      ...jobLimits
        .filter(({ limit }) => limit.cost !== 1 && OUTPUT_FIELD.test(String(limit.cost)) === isOutput)
        .map(({ cost }) => cost),
    );
  const [input, output] = [most(false), most(true)];
  return { total: Math.max(input, output), input, output };
}

/** Works out a task's rule, keys and costs. Jobs that agree in them share one plan. */
export class Planner {
  private readonly plans = new Map<string, Plan>();
  /** The previous job's plan, if it depends on no field of that job. The next job can usually reuse it. */
  private last: Plan | undefined;

  constructor(private readonly options: PlannerOptions) {}

  /** Throws a `BadJobError` if the job lacks a field, or can never fit. */
  plan(task: Task, job: Planned): Plan {
    const { fields, limits: own } = job;
    const rule = findRule(this.options.rules, task, fields);
    const originId = task.kind === 'http' ? task.origin : COMMANDS_ORIGIN;
    const prompt = this.options.pricing && promptOf(task);
    const isPlain = !own && !prompt && job.weight === undefined;
    if (isPlain && this.last?.originId === originId && this.last.rule === rule) return this.last;

    const limits = limitsUnder(rule, own ?? this.options.limits);
    const jobLimits = limits.flatMap((limit) => this.jobLimitOf(limit, task, job, prompt) ?? []);
    const most = rule?.jobsPerHost ?? this.options.jobsPerHost;
    const host = most === undefined ? undefined : fieldOf(task, fields, 'host');
    const lane = JSON.stringify([originId, rule?.number, host, ...jobLimits.map(({ key }) => key)]);
    const cacheKey = `${lane}${jobLimits.map(({ cost }) => cost)}`;
    let plan = prompt ? undefined : this.plans.get(cacheKey);
    if (!plan) {
      const originName = task.kind === 'http' ? task.host : 'the service';
      const costsAt = (estimate?: Tokens): Costs =>
        this.costsOf(jobLimits, estimate, pauseCounter(originId, originName));
      const reprice = prompt && ((): Costs => costsAt(this.options.pricing?.estimate(prompt, originId)));
      plan = { originId, originName, lane, limited: limits.length > 0, rule, ...(reprice ?? costsAt)() };
      const settled = limits.filter(({ settle }) => settle !== undefined);
      const estimated = jobLimits.filter(({ cost }) => cost === undefined).map(({ limit }) => limit);
      if (prompt || settled.length > 0) plan.billing = { prompt, estimated, settled, reprice };
      // A rule's own `jobsPerHost` counts only that rule's jobs.
      if (most !== undefined && host)
        plan.bound = { key: `slots ${host} ${rule?.jobsPerHost ? rule.number : ''}`, host, most };
      if (this.plans.size >= MAX_CACHED_PLANS) this.plans.clear();
      if (!prompt) this.plans.set(cacheKey, plan);
    }
    this.last =
      isPlain &&
      (most === undefined || task.kind === 'http') &&
      limits.every(({ per, cost }) => per === undefined && typeof cost === 'number')
        ? plan
        : undefined;
    return plan;
  }

  private jobLimitOf(limit: Limit, task: Task, job: Planned, prompt: Prompt | undefined): JobLimit | undefined {
    const { fields } = job;
    const lacks = (name: unknown): boolean => typeof name === 'string' && !fieldOf(task, fields, name)?.trim();
    const isUncounted = (TOKEN_COSTS.has(limit.cost) || limit.cost === 'max_tokens') && lacks(limit.cost);
    if (this.options.callersWait && task.kind === 'http' && !prompt && isUncounted) return undefined;
    const hasNoModel = this.options.callersWait && task.kind === 'http' && limit.per === 'model' && lacks('model');
    return {
      limit,
      ...(hasNoModel ? { key: '-' } : this.keyOf(limit, task, job)),
      cost: prompt && isUncounted && TOKEN_COSTS.has(limit.cost) ? undefined : costOf(limit, task, job),
    };
  }

  private keyOf(limit: Limit, task: Task, { fields, secrets = [] }: Planned): StoredKey {
    if (limit.per === undefined) return { key: '' };
    const value = required(fieldOf(task, fields, limit.per), fields, limit.per, limit);
    return storedKeyOf(limit.per, value, () => [...secretsOf(task), ...secrets], this.options.store?.shared ?? false);
  }

  private costsOf(jobLimits: readonly JobLimit[], estimate: Tokens | undefined, pause: Counter): Costs {
    const priced = jobLimits.map(({ limit, key, otherKey, cost }) => {
      // An estimate may be too high, so it is capped at the limit's size and never makes a job impossible.
      const estimated = Math.min(capacityOf(limit), estimate?.[TOKEN_COSTS.get(limit.cost) ?? 'total'] ?? 0);
      const charges = chargesFor(limit, key, cost ?? estimated, this.options, otherKey);
      // The gap between two starts can't be refunded later, so it is charged the likely tokens, and not the whole of
      // `max_tokens`.
      const [gap] = charges;
      if (cost === undefined && estimate && gap?.counter.kind === 'gap')
        gap.cost = Math.min(gap.cost, estimate.input + estimate.output);
      return { limit, cost: cost ?? estimated, charges };
    });
    const charges = withoutDuplicates(priced.flatMap((each) => each.charges));
    if (this.options.sharesPauses) charges.push({ counter: pause, cost: 0, marginMs: 0 });
    const isGiven = jobLimits.some(({ limit, cost }) => cost !== undefined && typeof limit.cost === 'string');
    return { charges, tokens: estimate && !isGiven ? estimate : tokensOf(priced) };
  }
}
