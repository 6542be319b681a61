import type { Readable, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Attempt, AttemptContext, LiveStream } from '../../job/attempt.js';
import { writeFailureOf } from '../../job/attempt.js';
import type { Job } from '../../job/job.js';
import { Spool } from '../../job/spool.js';
import { afterAwake } from '../../support/awake.js';
import type { Cancel, Clock } from '../../support/clock.js';
import { causeOf } from '../../support/errors.js';
import { formatDuration } from '../../support/text.js';
import { applyBackpressure } from './backpressure.js';
import type { Exit } from './exit.js';
import type { ProcessTree } from './process-tree.js';

/** After a command exits, how long its background processes may hold its output open before they are killed. */
const OUTPUT_CLOSE_GRACE_MS = 1000;

export interface Spawned {
  /** Resolves with undefined if the exit can no longer be known. */
  exited: Promise<Exit | undefined>;
  tree: ProcessTree;
  /** The command's stdout and stderr, if they are captured. */
  readers: Readable[];
  /** Where captured output is also written as it arrives. */
  echo?: { stdout: Writable; stderr: Writable };
}

export interface SuperviseOptions {
  clock: Clock;
  timeoutMs?: number;
  /** True for `-o /dev/null`. */
  discardsOutput?: boolean;
  /** For `--line-buffer`. `keepsOutput` says that what is printed is needed afterwards too, as by the cache. */
  live?: { streamsOf(job: Job): ReadonlyArray<LiveStream | undefined>; keepsOutput: boolean };
}

/** Collects a command's output and enforces its timeout. Resolves when it has exited and its output has closed. */
export async function supervise(
  { exited, tree, readers, echo }: Spawned,
  context: AttemptContext,
  { clock, timeoutMs, discardsOutput, live }: SuperviseOptions,
): Promise<Attempt> {
  const streams = (context.isHook ? undefined : live?.streamsOf(context.job)) ?? [];
  // Output that has been printed is kept only so that it can be searched for a rate-limit refusal.
  const isSpent = (index: number): boolean =>
    echo !== undefined || (streams[index] !== undefined && !live?.keepsOutput);
  const spools = context.isHook
    ? [new Spool(), new Spool()]
    : [new Spool(context.job.outputPath, discardsOutput || isSpent(0)), new Spool(undefined, isSpent(1))];
  let earlyFailure: Pick<Attempt, 'error' | 'fault'> | undefined;
  let diskError: unknown;
  const endEarly = (why: typeof earlyFailure): void => {
    earlyFailure ??= why;
    void tree.end();
  };
  context.abort = (): void => endEarly({ error: 'ended, as the run was stopped', fault: 'final' });
  const onTimeout = (): void =>
    endEarly({ error: `timed out after ${formatDuration(timeoutMs ?? 0)}`, fault: 'timeout' });
  const cancelTimeout: Cancel | undefined = timeoutMs ? afterAwake(clock, timeoutMs, onTimeout) : undefined;

  const store = (write: () => void): void => {
    try {
      if (!diskError) write();
    } catch (error) {
      diskError = error;
      void tree.end();
    }
  };

  const closed = readers.map((reader, index) => {
    const destination = echo && (index === 0 ? echo.stdout : echo.stderr);
    if (destination) {
      // Closing our end gives the command the SIGPIPE that it would get if it wrote to the destination directly.
      const onClosed = (): void => void reader.destroy();
      reader.pipe(destination, { end: false }).once('error', onClosed);
      reader.once('close', () => destination.off('error', onClosed));
    }
    const stream = streams[index];
    reader.on('data', (chunk: Buffer) =>
      store(() => {
        spools[index]?.write(chunk);
        stream?.write(chunk);
      }),
    );
    if (stream) void exited.then(applyBackpressure(reader, stream));
    reader.on('error', (error) => endEarly({ error: `can't read its output: ${causeOf(error)}`, fault: 'final' }));
    return new Promise((resolve) => reader.on('close', resolve));
  });

  const exit = await exited;
  cancelTimeout?.();
  if (!exit) endEarly({ error: 'ended, as the process that started it was killed', fault: 'final' });
  let cancelGrace: Cancel | undefined;
  const startGracePeriod = (): void => {
    cancelGrace = afterAwake(clock, OUTPUT_CLOSE_GRACE_MS, async () => {
      // An echoed stream that is paused is waiting for our own slow reader, not for a background process, so keep waiting.
      if (echo && readers.some((reader) => !reader.destroyed && reader.isPaused())) return startGracePeriod();
      await tree.end();
      for (const reader of readers) reader.destroy();
    });
  };
  if (readers.some((reader) => !reader.readableEnded)) startGracePeriod();
  await Promise.all(closed);
  cancelGrace?.();
  for (const stream of streams) store(() => stream?.end());
  await tree.waitForEnd();
  // Retries and polls would otherwise pile up output for a slow reader.
  for (const stream of streams) await stream?.backlog();
  // Yield to the event loop before the next command starts. A spawn takes milliseconds, and a command that exited
  // meanwhile would be reaped in this iteration, before its exit status had been read from /proc.
  await nextTurn();

  for (const spool of spools) spool.end();
  if (diskError) {
    for (const spool of spools) spool.discard();
    return writeFailureOf(diskError);
  }
  const error = exit?.status ? (exit.signal ? `killed by ${exit.signal}` : `exit code ${exit.status}`) : undefined;
  return { error, ...earlyFailure, exit, stdout: spools[0], stderr: spools[1] };
}
