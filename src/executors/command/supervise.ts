import type { ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Attempt, AttemptContext } from '../../job/attempt.js';
import { writeFailureOf } from '../../job/attempt.js';
import { Spool } from '../../job/spool.js';
import { afterAwake } from '../../support/awake.js';
import type { Cancel, Clock } from '../../support/clock.js';
import { causeOf } from '../../support/errors.js';
import { formatDuration } from '../../support/text.js';
import type { ProcessTree } from './process-tree.js';
import { watchForUnnamedSignal } from './unnamed-signal.js';

/** How long something that a command left running may hold its output open. */
const STRAGGLER_GRACE_MS = 1000;

export interface Spawned {
  child: ChildProcess;
  tree: ProcessTree;
  /** Its stdout and stderr, where they are captured. */
  readers: Readable[];
  /** Where they are not, a pipe that it holds open until it ends. */
  lifeline: Readable | undefined;
  /** Where they also go as they come. */
  echo: { stdout: Writable; stderr: Writable } | undefined;
}

/** Collects a command's output, and resolves when it and what it left running have ended. */
export async function supervise(
  { child, tree, readers, lifeline, echo }: Spawned,
  context: AttemptContext,
  { clock, timeoutMs, discardsOutput }: { clock: Clock; timeoutMs?: number; discardsOutput?: boolean },
): Promise<Attempt> {
  // What has been passed on is kept only to be searched for a refusal.
  const spools = context.isHook
    ? [new Spool(), new Spool()]
    : [
        new Spool(context.job.outputPath, discardsOutput || echo !== undefined),
        new Spool(undefined, echo !== undefined),
      ];
  let early: Pick<Attempt, 'error' | 'fault'> | undefined;
  let diskError: unknown;
  const endEarly = (why: typeof early): void => {
    early ??= why;
    void tree.end();
  };
  context.abort = (): void => endEarly({ error: 'ended, as the run was stopped', fault: 'final' });
  const onTimeout = (): void =>
    endEarly({ error: `timed out after ${formatDuration(timeoutMs ?? 0)}`, fault: 'timeout' });
  const cancelTimeout: Cancel | undefined = timeoutMs ? afterAwake(clock, timeoutMs, onTimeout) : undefined;

  const closed = readers.map((reader, index) => {
    const destination = echo && (index === 0 ? echo.stdout : echo.stderr);
    if (destination) {
      // Closing our end gives the command the SIGPIPE that it would have had directly.
      const onClosed = (): void => void reader.destroy();
      reader.pipe(destination, { end: false }).once('error', onClosed);
      reader.once('close', () => destination.off('error', onClosed));
    }
    reader.on('data', (chunk: Buffer) => {
      try {
        if (!diskError) spools[index]?.write(chunk);
      } catch (error) {
        diskError = error;
        void tree.end();
      }
    });
    reader.on('error', (error) => endEarly({ error: `can't read its output: ${causeOf(error)}`, fault: 'final' }));
    return new Promise((resolve) => reader.on('close', resolve));
  });

  const unnamedSignal = watchForUnnamedSignal(
    child,
    lifeline ? [lifeline.on('error', () => undefined).resume()] : readers,
  );
  const [code, signal] = await new Promise<[number | null, NodeJS.Signals | null]>((resolve) =>
    child.once('exit', (...exit) => resolve(exit)),
  );
  cancelTimeout?.();
  lifeline?.destroy();
  let cancelGrace: Cancel | undefined;
  const awaitStragglers = (): void => {
    cancelGrace = afterAwake(clock, STRAGGLER_GRACE_MS, async () => {
      // Output that waits for a slow reader of ours is no straggler's doing.
      if (readers.some((reader) => !reader.destroyed && reader.isPaused())) return awaitStragglers();
      await tree.end();
      for (const reader of readers) reader.destroy();
    });
  };
  if (readers.some((reader) => !reader.readableEnded)) awaitStragglers();
  await Promise.all(closed);
  cancelGrace?.();
  await tree.gone();
  // Starting the next command takes milliseconds. In this turn, one that ended meanwhile would be reaped unseen.
  await nextTurn();

  for (const spool of spools) spool.end();
  if (diskError) {
    for (const spool of spools) spool.discard();
    return writeFailureOf(diskError);
  }
  const unnamed = unnamedSignal();
  const exit = unnamed
    ? { code: null, signal: `SIG${unnamed}` as NodeJS.Signals, status: 128 + unnamed }
    : { code, signal, status: code ?? 128 + (signal ? constants.signals[signal] : 0) };
  const error = exit.status === 0 ? undefined : exit.signal ? `killed by ${exit.signal}` : `exit code ${exit.status}`;
  return { error, ...early, exit, stdout: spools[0], stderr: spools[1] };
}
