import { findRule, limitsUnder, type Rule } from '../engine/rules.js';
import type { BatchTemplate } from '../input/templates/batch.js';
import type { BatchRow, Fields, Job } from '../job/job.js';
import { fieldOf } from '../job/job-field.js';
import { capacityOf, isCostGiven, type Limit, readCost } from '../limiter/limit.js';
import type { BatchOption } from './option.js';
import { loosened } from './value-index.js';

export interface Batching extends BatchOption {
  template: BatchTemplate;
  limits: readonly Limit[];
  rules: readonly Rule[];
}

/** The rows that have been put together so far. */
export interface OpenBatch<T> {
  rows: T[];
  /** How much of each bound the rows use. */
  used: number[];
  /** With `key=`: what each key's row has put into the request. */
  keys: Map<string, string>;
}

/** Which rows a job may share a batch with, and how much it uses of each of that batch's bounds. */
interface Demand {
  group: string;
  uses: Array<{ amount: number; bound: number }>;
}

/** The most that xargs puts on a command line by default. Every current system allows it. */
const MAX_COMMAND_BYTES = 128 << 10;

function limitsOf({ task, fields }: Job, { rules, limits }: Batching): readonly Limit[] {
  return limitsUnder(findRule(rules, task, fields), limits);
}

function demandOf(job: Job, batching: Batching): Demand {
  const { task, fields, seq } = job;
  const { group = seq, own } = job.row as BatchRow;
  const shared: unknown[] = [findRule(batching.rules, task, fields)?.number];
  const uses = task.kind === 'command' ? [{ amount: Buffer.byteLength(own) + 1, bound: MAX_COMMAND_BYTES }] : [];
  for (const limit of limitsOf(job, batching)) {
    const { per, cost } = limit;
    const text = typeof cost === 'string' ? fieldOf(task, fields, cost) : undefined;
    const amount = typeof cost === 'string' ? readCost(text ?? '') : isCostGiven(limit) ? cost : 0;
    // Rows without a usable cost stay apart from the others, since the engine fails them or estimates their cost.
    shared.push(per && fieldOf(task, fields, per), amount === undefined && (text ?? ''));
    uses.push({ amount: amount ?? 0, bound: capacityOf(limit) });
  }
  return { group: `${group}${JSON.stringify(shared)}`, uses };
}

/** Sorts rows into batches. It keeps no time: the caller decides when to `close` one that is not full. */
export class Grouper<T extends { job: Job }> {
  readonly open = new Map<string, OpenBatch<T>>();

  constructor(
    private readonly batching: Batching,
    private readonly onBatch: (rows: T[], group: string) => void,
  ) {}

  /** Returns the row's group. */
  add(row: T): string {
    const { key: exactKey, own, group: shareable } = row.job.row as BatchRow;
    const key = exactKey && loosened(exactKey);
    const { group, uses } = demandOf(row.job, this.batching);
    const earlier = this.open.get(group);
    // The answers to two different rows with one key could not be told apart.
    const clashes = key !== undefined && (earlier?.keys.get(key) ?? own) !== own;
    if (clashes || uses.some(({ amount, bound }, index) => (earlier?.used[index] ?? 0) + amount > bound))
      this.close(group);

    const batch: OpenBatch<T> = this.open.get(group) ?? { rows: [], used: [], keys: new Map() };
    this.open.set(group, batch);
    batch.used = uses.map(({ amount }, index) => (batch.used[index] ?? 0) + amount);
    if (key !== undefined) batch.keys.set(key, own);
    if (batch.rows.push(row) >= this.batching.size || shareable === undefined) this.close(group);
    return group;
  }

  close(group: string): void {
    const batch = this.open.get(group);
    this.open.delete(group);
    if (batch) this.onBatch(batch.rows, group);
  }

  closeAll(): void {
    for (const group of [...this.open.keys()]) this.close(group);
  }
}

/** The one job that the engine is given for a batch. Each field that is a cost is the sum of the rows'. */
export function batchJobOf(jobs: readonly Job[], batching: Batching): Job {
  const first = jobs[0] as Job;
  const costs = limitsOf(first, batching).map(({ cost }) => cost);
  const fields: Fields = {
    get(name: string): string | undefined {
      const amounts = costs.includes(name) ? jobs.map((job) => readCost(job.fields.get(name) ?? '')) : [undefined];
      return amounts.every((amount) => amount !== undefined)
        ? String(amounts.reduce((sum, amount) => sum + amount, 0))
        : first.fields.get(name);
    },
    names: (): string[] => first.fields.names(),
  };
  return {
    seq: first.seq,
    input: jobs.map(({ input }) => input).join('\n'),
    task: batching.template.merge(jobs),
    fields,
    secrets: jobs.flatMap(({ secrets = [] }) => secrets),
    longestBody: first.longestBody,
    weight: jobs.length,
  };
}
