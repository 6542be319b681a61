import type { Engine } from '../engine/engine.js';
import type { StopKind } from '../engine/runtime.js';
import type { Progress } from '../meter/progress.js';
import type { Reporter } from '../meter/reporter.js';
import type { Console } from '../output/console.js';

/** What a list is run on: an engine, a count of its progress, and a way to stop. */
export interface Host {
  readonly engine: Engine;
  readonly progress: Progress;
  readonly reporter: Reporter;
  readonly console: Console;
  /** Resolves once nothing more may start. */
  readonly stopped: Promise<void>;
  /** What the run could not go on after. */
  readonly error: unknown;
  /** The list sets this, to hear when a job could start and none can. */
  onStall: (() => void) | undefined;
  stop(reason: string, kind: StopKind): void;
  fail(error: unknown): void;
}
