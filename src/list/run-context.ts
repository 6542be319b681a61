import type { Engine } from '../engine/engine.js';
import type { StopKind } from '../engine/options.js';
import type { Progress } from '../meter/progress.js';
import type { Reporter } from '../meter/reporter.js';
import type { Console } from '../output/console.js';

/** What running a list needs from the command that runs it: an engine, counts of progress, and ways to stop. */
export interface RunContext {
  readonly engine: Engine;
  readonly progress: Progress;
  readonly reporter: Reporter;
  readonly console: Console;
  /** Resolves once nothing more may start. */
  readonly stopped: Promise<void>;
  /** The error that stopped the run, if one did. */
  readonly error: unknown;
  /** `reason` completes the summary's "stopped by". */
  stop(reason: string, kind: StopKind): void;
  /** Prints the error and stops the run. */
  fail(error: unknown): void;
}
