import type { Cache } from '../cache/cache.js';
import type { Check, Send, SendResult } from '../engine/send.js';
import { openListing } from '../flows/cached-pages.js';
import { checkOutput } from '../flows/check-output.js';
import { type PagesOptions, type Paging, pages } from '../flows/pages.js';
import { hasEffect, type Job } from '../job/job.js';
import type { Result } from '../job/result.js';
import { Batcher } from '../layers/batch.js';
import type { BatchSettings } from '../layers/batch-sender.js';
import { cacheLayer } from '../layers/cache.js';
import type { Layer } from '../layers/layer.js';
import type { Bookmarks } from '../output/bookmarks.js';
import type { JobWriter, OutputJob } from '../output/job-writer.js';
import type { Journal } from '../output/journal.js';
import type { PollAddresses } from '../output/poll-addresses.js';
import { recordFieldsOf } from '../output/record.js';
import type { TableOutput } from '../output/table-output.js';
import type { Condition } from '../picking/condition.js';
import { JSON_SIZE_LIMIT } from '../picking/json-output.js';
import { type PickedOutput, type PickOptions, pickFrom, withPicked } from '../picking/picked-output.js';
import type { Picker } from '../picking/picker.js';
import type { Polling } from '../polling/polling.js';
import { PageWriter } from './page-writer.js';
import { PollRunner } from './poll-runner.js';
import type { RunContext } from './run-context.js';
import { SideEffectTracker } from './side-effect.js';

const MAX_BODY = {
  bytes: JSON_SIZE_LIMIT.bytes,
  error: `--select and --column need JSON, and its body ${JSON_SIZE_LIMIT.problem}`,
};

export interface JobRunnerOptions {
  writer: JobWriter;
  picker?: Picker;
  expect?: readonly Condition[];
  table?: TableOutput;
  json?: boolean;
  journal?: Journal;
  pages?: Paging;
  bookmarks?: Bookmarks;
  cache?: Cache;
  batching?: BatchSettings;
  polling?: Polling;
  /** Where `--resume` stores the addresses of polled jobs. */
  addresses?: PollAddresses;
  /**
   * Set under `--keep-order` with `--resume`. A kill would lose the results that wait for earlier ones to be printed,
   * so a job then starts only if it is among the next `--jobs` to be printed.
   */
  staysNearOutput: boolean;
}

/** Sends the jobs of a list and writes their results. A job keeps its slot until its result has been written. */
export class JobRunner {
  /**
   * For each job whose page waits for earlier jobs to be printed, the function that wakes it. A stop wakes them all,
   * since the earlier jobs may never end.
   */
  private readonly awaitingTurn = new Set<() => void>();
  private readonly sendToEngine: Send = (job, options) => this.context.engine.send(job, options);
  private readonly isStopped = (): boolean => this.context.engine.snapshot().isStopped;
  /** Returns the function that sends a job which has no pages. */
  private readonly sendFor: (item: OutputJob) => Send;
  readonly batcher: Batcher | undefined;

  /** `onLeave` is called whenever a job has left the engine, for good or until its next page. */
  constructor(
    private readonly context: RunContext,
    private readonly options: JobRunnerOptions,
    private readonly onLeave: () => void,
  ) {
    const { cache, batching, polling } = options;
    this.batcher =
      batching &&
      new Batcher(this.sendToEngine, {
        ...batching,
        clock: context.progress.clock,
        giveUp(message: string): void {
          context.console.say(message, 'red');
          context.stop('those answers', 'finished');
        },
        onError: (error: unknown): void => context.fail(error),
      });
    // The cache is on top, so that it keeps a row's own answer, and only the result of a polled job.
    const cached: Layer = cache ? cacheLayer(cache, this.isStopped) : (send): Send => send;
    const polls = polling && new PollRunner(context, { ...options, polling });
    const send = cached(this.batcher?.send ?? this.sendToEngine);
    this.sendFor = (item): Send => (polls ? cached(polls.layerFor(item)(this.sendToEngine)) : send);
    void context.stopped.then(() => {
      this.batcher?.stop();
      for (const wake of this.awaitingTurn) wake();
    });
  }

  run(job: Job, item: OutputJob): Promise<void> {
    const { picker, pages: paging } = this.options;
    this.options.writer.begin(item);
    if (picker?.needsBody) job.longestBody = MAX_BODY;
    return paging && job.task.kind === 'http' ? this.runPages(job, item, paging) : this.runOnce(job, item);
  }

  private async runOnce(job: Job, item: OutputJob): Promise<void> {
    const { context } = this;
    const { writer, picker, journal } = this.options;
    const pick =
      picker || this.options.pages || this.options.expect ? this.pickOptionsOf(job, item, job.outputPath) : undefined;
    const effect = hasEffect(job.task)
      ? new SideEffectTracker(job.task, { context, picker, journal, identity: item.journalEntries?.[0] })
      : undefined;
    const result = await this.sendFor(item)(job, {
      check: pick && pickCheck(pick, effect),
      onStart: effect?.noteStart,
      isDue: this.dueTestOf(item),
      holdsSlot: true,
    });
    try {
      if (!result) return writer.skip(item);
      effect?.noteEnd(result);
      const writing = writer.write(item, pick ? withPicked(result, result.checked, pick) : result);
      if (writing) await writing;
    } finally {
      this.release(result);
    }
  }

  private async runPages(job: Job, item: OutputJob, paging: Paging): Promise<void> {
    const { console } = this.context;
    const { writer, bookmarks, cache } = this.options;
    const output = new PageWriter(job, item, { writer, console, bookmarks });
    const isDue = this.dueTestOf(item);
    const options: PagesOptions = {
      paging,
      pick: this.pickOptionsOf(job, item, undefined),
      resumeAt: output.resume(),
      index: item.position,
      location: `${item.entry.record.source}:${item.entry.record.line}`,
      isStopped: this.isStopped,
      say: (message, colour): void => console.say(message, colour),
    };
    const listing = cache && (await openListing(cache, job, options));
    const sendPage = listing?.layer(this.sendToEngine) ?? this.sendToEngine;
    let latest: SendResult | undefined;
    const send: Send = async (request, own) => {
      // Queue the next page before freeing the last one's slot, so that the feeder does not take this job for ended.
      const sending = sendPage(request, { ...own, isDue, holdsSlot: true });
      if (latest) this.release(latest);
      latest = await sending;
      return sending;
    };
    let isComplete = false;
    try {
      for await (const event of pages(job, send, options)) {
        isComplete = event.kind === 'last' && event.result.outcome === 'ok';
        if (event.kind === 'last') return await output.finish(event.result);
        if (event.kind === 'restart') {
          output.restart();
          continue;
        }
        const failure = await output.save(event.result);
        if (failure) return await output.finish(failure);
        const { ready, wake } = this.turnSignal();
        await output.print(event.result, event.position, wake);
        // A page that waits for earlier jobs to be printed must not keep a slot that those jobs need.
        if (this.awaitingTurn.has(wake)) this.release(latest);
        await ready;
      }
      writer.skip(item);
    } finally {
      this.release(latest);
      if (listing) await listing.close(isComplete);
    }
  }

  /** `ready` resolves when `wake` is called, or when the run has stopped. */
  private turnSignal(): { ready: Promise<void>; wake(): void } {
    let wake = (): void => undefined;
    const ready = new Promise<void>((resolve) => {
      wake = (): void => {
        this.awaitingTurn.delete(wake);
        resolve();
      };
    });
    if (this.context.engine.snapshot().isStopped) wake();
    else this.awaitingTurn.add(wake);
    return { ready, wake };
  }

  private release(result: SendResult | undefined): void {
    result?.release?.();
    this.onLeave();
  }

  private dueTestOf({ position }: OutputJob): (() => boolean) | undefined {
    const { writer, staysNearOutput, batching } = this.options;
    return staysNearOutput
      ? (): boolean => position < writer.nextPosition + this.context.engine.snapshot().slots * (batching?.size ?? 1)
      : undefined;
  }

  private pickOptionsOf(job: Job, { entry }: OutputJob, target: string | undefined): PickOptions {
    const { picker, expect, table, json = false } = this.options;
    const linesOf = table && ((rows: readonly string[][]): string => table.textOf(entry.record, rows));
    const fieldsOf = (result: Result): unknown => recordFieldsOf(entry, result, job.outputPath);
    return { picker, expect, fieldsOf, json, linesOf, isSaved: job.outputPath !== undefined, target };
  }
}

export function pickCheck(pick: PickOptions, effect: SideEffectTracker | undefined): Check<PickedOutput | undefined> {
  return (attempt, _task, result) => {
    const options = { expect: pick.expect, jobFields: (): unknown => pick.fieldsOf(result()) };
    const checked = checkOutput(attempt, options, (output) => pickFrom(output, pick, false));
    // A request that the cache has answered had no effect.
    return effect && !('value' in checked && result().cached) ? effect.afterPicking(attempt, checked) : checked;
  };
}
