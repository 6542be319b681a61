import type { SendOptions, SendResult } from '../engine/send.js';
import { discardOutput } from '../job/attempt.js';
import type { HttpTask, Job, Task } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { hopSecretsOf, secretsOfJob } from '../job/task-secrets.js';
import { causeOf, codeOf } from '../support/errors.js';
import { plural } from '../support/text.js';
import { type Answer, attemptOf, decodeAnswer, encodeAnswer, type Head } from './answer.js';
import { CacheDatabase, type Row } from './database.js';
import { type KeyOptions, redirectedUrlOf, redirectKeyOf } from './key.js';
import { PartReader, PartWriter } from './parts.js';
import { isSuccess, isWorthKeeping, type ReusePolicy } from './reuse.js';
import { Semaphore } from './semaphore.js';
import { SingleFlight } from './single-flight.js';

/** How many hits may be loaded and not yet written out. With it, a slow reader slows the hits as it does the jobs. */
const HIT_SLOTS = 16;

export interface CacheOptions extends KeyOptions, ReusePolicy {
  /** `--cache-for`. */
  maxAgeMs?: number;
  /** For a dry run, which neither creates the file nor changes it. */
  readOnly?: boolean;
  onNotice(message: string): void;
}

/** A job's stored answer, before its output has been loaded. */
export interface Stored {
  row: Row;
  answer: Answer;
}

/** A run's `--cache`. Once it is open, none of its errors fails a job: the job is sent, or its answer is not kept. */
export class Cache {
  readonly flights = new SingleFlight();
  readonly hitSlots = new Semaphore(HIT_SLOTS);
  private unkept = 0;
  private hasReadFailed = false;

  private constructor(
    readonly database: CacheDatabase,
    readonly options: CacheOptions,
  ) {}

  static async open(path: string, options: CacheOptions): Promise<Cache> {
    return new Cache(await CacheDatabase.open(path, options.readOnly ?? false), options);
  }

  /**
   * Age is counted up to when the job asked, so that an answer which it waited for is never too old. If the clock has
   * been set back past an answer, its age is unknown, and it counts as expired.
   */
  isFresh({ storedAt }: Row, askedAt: number): boolean {
    const { maxAgeMs } = this.options;
    return maxAgeMs === undefined || (askedAt - storedAt <= maxAgeMs && storedAt <= Date.now());
  }

  find(key: string, job: Job): Promise<Stored | undefined> {
    return this.tryReading(async () => {
      const row = await this.database.get(key);
      const answer = row && decodeAnswer(row.record, () => secretsOfJob(job));
      return answer && { row, answer };
    });
  }

  /** The result that a stored answer gives a job. Undefined if it fails the run's policy or the caller's check. */
  resultOf<T>(
    answer: Answer,
    parts: PartReader,
    job: Job,
    { check, policy }: SendOptions<T>,
    base: Result = resultWithoutAttempt('ok'),
  ): Promise<SendResult<T> | undefined> {
    return this.tryReading(async () => {
      const task = this.taskOf(answer.head, job);
      const attempt = task && (await attemptOf(answer, parts, job.outputPath));
      if (!task || !attempt) return undefined;
      const result: SendResult<T> = { ...base, attempt, task, cached: true };
      if (isSuccess(attempt, task, policy ? { ...this.options, ...policy } : this.options)) {
        const checked = check?.(attempt, task, () => result);
        if (!checked) return result;
        if ('value' in checked) return Object.assign(result, { checked: checked.value });
      }
      discardOutput(attempt);
      return undefined;
    });
  }

  partsOf({ partsId }: Row): PartReader {
    return new PartReader(this.database, partsId);
  }

  /** Stores a result's answer if it is worth keeping. Resolves with whether it was stored. */
  async keep(key: string, job: Job, result: Result): Promise<boolean> {
    if (!isWorthKeeping(result)) return false;
    const parts = new PartWriter(this.database);
    return this.tryWriting(parts, async () => {
      const { record, writeParts } = this.encode(job, result);
      await writeParts(parts);
      await parts.commit(key, record, Date.now());
    });
  }

  encode(job: Job, { attempt = {}, task }: Result, page?: Head['page']): ReturnType<typeof encodeAnswer> {
    const secrets = [...secretsOfJob(job), ...hopSecretsOf(task)];
    const url = redirectedUrlOf(task);
    const redirect = url === undefined ? undefined : { url, key: redirectKeyOf(targetOf(job, url), job, this.options) };
    return encodeAnswer(attempt, { redirect, page }, secrets);
  }

  async tryReading<T>(read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      // A system error is about the job's output, and the job reports it when it is sent and meets the same.
      if (this.hasReadFailed || /^E[A-Z]+$/.test(codeOf(error) ?? '')) return undefined;
      this.hasReadFailed = true;
      this.options.onNotice(
        `can't read an answer in the cache ${this.database.path}: ${causeOf(error)}. Such jobs are sent again.`,
      );
      return undefined;
    }
  }

  /** Resolves with whether `write` succeeded. If not, the parts that it wrote are deleted. */
  async tryWriting(parts: PartWriter | undefined, write: () => Promise<void>): Promise<boolean> {
    try {
      await write();
      return true;
    } catch (error) {
      if (this.unkept++ === 0)
        this.options.onNotice(
          `can't keep an answer in the cache ${this.database.path}: ${causeOf(error)}. The run goes on, and a later one will ask again.`,
        );
      await parts?.abandon();
      return false;
    }
  }

  /** Returns the notes for the summary. */
  close(): string[] {
    this.database.close();
    return this.unkept > 0 ? [`${plural(this.unkept, 'answer')} could not be kept in the cache`] : [];
  }

  /** The request that the answer came from. Undefined if this job would have sent it with other credentials. */
  private taskOf({ redirect }: Head, job: Job): Task | undefined {
    if (!redirect) return job.task;
    const target = targetOf(job, redirect.url);
    return redirectKeyOf(target, job, this.options) === redirect.key ? target : undefined;
  }
}

function targetOf(job: Job, url: string): HttpTask {
  const first = job.task as HttpTask;
  const { origin, host } = URL.canParse(url) ? new URL(url) : first;
  return { ...first, url, origin, host, firstUrl: first.url };
}
