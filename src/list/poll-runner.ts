import type { Send, SendOptions, SendResult } from '../engine/send.js';
import { poll } from '../flows/poll.js';
import type { Job } from '../job/job.js';
import type { Result } from '../job/result.js';
import { readLine, writeLine } from '../job/stored-line.js';
import type { Layer } from '../layers/layer.js';
import type { OutputJob } from '../output/job-writer.js';
import type { Journal } from '../output/journal.js';
import type { PollAddresses } from '../output/poll-addresses.js';
import { recordFieldsOf } from '../output/record.js';
import { RESPONSES_BEFORE_WARNING } from '../picking/miss-counter.js';
import { mapTexts, type Polling, type Submitted } from '../polling/polling.js';
import { redact } from '../support/secrets.js';
import type { RunContext } from './run-context.js';

export interface PollRunnerOptions {
  polling: Polling;
  journal?: Journal;
  addresses?: PollAddresses;
}

/** Connects the polled jobs to the run: to its journal, its count of pending jobs and its stop. */
export class PollRunner {
  private readonly sleepers = new Set<() => void>();
  private isStopped = false;
  /** How many submitted jobs have failed for want of a working address. Undefined once a job has got to its end. */
  private lost: number | undefined = 0;

  constructor(
    private readonly context: RunContext,
    private readonly options: PollRunnerOptions,
  ) {
    void context.stopped.then(() => {
      this.isStopped = true;
      for (const wake of this.sleepers) wake();
    });
  }

  /** The job's address is forgotten only once the journal has its success. */
  layerFor(item: OutputJob): Layer {
    const { polling, journal, addresses } = this.options;
    const { entry, journalEntries: [identity] = [] } = item;
    const stored = entry.job && addresses?.claim(entry.job);
    item.onRecorded = stored?.delete;
    let line = stored?.earlier;

    const store = (job: Job, submitted: Submitted | undefined): void => {
      if (!stored || identity === undefined) return;
      const lineOf = (state: Submitted): string | undefined => writeLine(job, (hide) => mapTexts(state, hide));
      const [before, now] = [line, submitted && (lineOf(submitted) ?? lineOf({ ...submitted, reply: undefined }))];
      line = now;
      if (now === undefined) stored.delete();
      else if (now !== before) stored.set(now);
      if (submitted && now === undefined)
        polling.warnOnce(
          'unstored',
          `job ${job.seq}: its address quotes a credential, and is not stored. After a kill, such a job is submitted again.`,
        );
      else if (before === undefined) journal?.recordSettled(identity);
    };

    return (next: Send): Send =>
      async <T>(job: Job, own: SendOptions<T> = {}): Promise<SendResult<T> | undefined> => {
        const { progress } = this.context;
        let isPending = false;
        const result = await poll(job, next, own, {
          polling,
          record: entry.record,
          clock: progress.clock,
          earlier: line === undefined ? undefined : readLine<Submitted>(line, job, mapTexts),
          store: (submitted): void => store(job, submitted),
          fieldsOf: (result: Result): unknown => recordFieldsOf(entry, result, job.outputPath),
          sleep: this.sleep,
          whereIs: (address): string =>
            line !== undefined ? '; --resume goes on with it' : address ? `, at ${redact(address)}` : '',
          onPending(): void {
            if (!isPending) progress.polled?.enter();
            isPending = true;
          },
          onAddressTried: (hasWorked): void => this.noteAddress(hasWorked),
        });
        if (isPending) progress.polled?.leave(result);
        return result;
      };
  }

  private readonly sleep = (ms: number): Promise<boolean> =>
    new Promise((resolve) => {
      const { clock } = this.context.progress;
      const wake = (): void => {
        cancel();
        this.sleepers.delete(wake);
        resolve(!this.isStopped);
      };
      const cancel = clock.at(clock.now() + (this.isStopped ? 0 : ms), wake);
      this.sleepers.add(wake);
    });

  /** If no job can be found again, more submissions would be paid for and lost. */
  private noteAddress(hasWorked: boolean): void {
    if (hasWorked || this.lost === undefined) this.lost = undefined;
    else if (++this.lost === RESPONSES_BEFORE_WARNING && !this.isStopped) {
      this.context.console.say(
        'the first jobs were submitted, but their results could not be fetched, so no more are sent. Check --poll, --follow and the credentials.',
        'red',
      );
      this.context.stop('those failures', 'finished');
    }
  }
}
