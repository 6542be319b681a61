import { EventEmitter } from 'node:events';
import type { Job } from '../job/job.js';
import type { EngineEvents } from './events.js';
import { JobRun } from './job-run.js';
import type { EngineOptions, StopKind } from './options.js';
import { Runtime } from './runtime.js';
import type { SendOptions, SendResult } from './send.js';
import { EngineSnapshot } from './snapshot.js';

/** How long `close` waits for its last write to the store. A locked or unreachable store must not hang the exit. */
const FLUSH_TIMEOUT_MS = 1000;

/** Runs jobs under the limits. Every command and the library send their jobs through one. */
export class Engine extends EventEmitter<EngineEvents> {
  private readonly runtime: Runtime;

  constructor(options: EngineOptions) {
    super();
    this.runtime = new Runtime(options, this);
  }

  /**
   * See `Send`. Jobs that are sent in one synchronous loop are all queued before any starts, so that they share the
   * slots fairly.
   */
  send<T>(job: Job, options: SendOptions<T> = {}): Promise<SendResult<T> | undefined> {
    this.runtime.queue.deferDispatch();
    return new Promise((resolve) => new JobRun(this.runtime, job, options, resolve).begin());
  }

  snapshot(): EngineSnapshot {
    return new EngineSnapshot(this.runtime);
  }

  /** Starts nothing more. Running attempts finish. */
  stop(kind: StopKind): void {
    this.runtime.stop(kind);
  }

  /** Starts nothing more, and ends the running attempts too. */
  abort(): void {
    this.stop('interrupted');
    for (const job of this.runtime.jobs.all()) job.abort();
  }

  /** Resolves when every job that was sent has ended. */
  idle(): Promise<void> {
    return this.runtime.jobs.idle();
  }

  /** Gives back the leases, writes pending corrections and notes on servers to the store, and closes it. */
  async close(): Promise<void> {
    const { options, queue, origins, clock } = this.runtime;
    this.stop('finished');
    const returning = queue.leases?.holder.close();
    // Errors are ignored here: the permits themselves are stored already, and a failed store has been reported.
    if (options.store.shared && !queue.failed) {
      origins.saveAll();
      await new Promise<void>((resolve) => {
        const cancel = clock.at(clock.now() + FLUSH_TIMEOUT_MS, resolve);
        void Promise.allSettled([queue.store.flush(), returning]).finally(cancel).finally(resolve);
      });
    }
    this.runtime.isClosed = true;
    await options.store.close();
  }
}
