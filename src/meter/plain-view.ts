import type { Engine } from '../engine/engine.js';
import type { Console } from '../output/console.js';
import type { Cancel } from '../support/clock.js';
import { sizeText, speedText } from './bytes.js';
import { etaMs } from './eta.js';
import { countsOf, type Frame, frameOf, positionText, rateText, runningText } from './frame.js';
import type { Progress } from './progress.js';
import type { View } from './view.js';
import { countdown, waitingOf } from './waiting.js';

const EVERY_MS = 30_000;
/**
 * How long after the engine's `stall` event the reason for the wait is checked. A short stall is over by then, so a
 * fast run pays nothing for it.
 */
const LOOK_AFTER_MS = 200;

export interface PlainOptions {
  /** The shortest wait that is announced. */
  longWaitMs: number;
  /** For `exec` and `wait`, which have one job: print only what it waits for. */
  waitsOnly: boolean;
  /** Asks for the input's jobs to be counted, which is put off until a line needs the total. */
  onNeedTotal(): void;
}

function plainLine(frame: Frame): string {
  const { etaMs, retrying, pending, waiting, bytes } = frame;
  const states = [
    ...countsOf(frame.counts).map(([, text]) => text),
    ...(pending ? [`${pending} pending`] : []),
    ...(retrying > 0 ? [`${retrying} retrying`] : []),
    runningText(frame),
  ];
  const parts = [
    `${positionText(frame)} (${states.join(', ')})`,
    rateText(frame),
    ...(frame.tokenRates ?? []),
    bytes && `${sizeText(bytes)} at ${speedText(bytes)}`,
    etaMs !== undefined && `ETA ${countdown(etaMs)}`,
  ];
  return [parts.filter(Boolean).join(', '), waiting?.text, waiting?.hint].filter(Boolean).join('; ');
}

/** Shows progress where stderr is no terminal: a line every 30 seconds, and one at the start of a long wait. */
export class PlainView implements View {
  private cancelLine: Cancel | undefined;
  private cancelLook: Cancel | undefined;
  private announcedUntil = Number.NEGATIVE_INFINITY;
  private announcedSince: number | undefined;
  private isStopped = false;

  constructor(
    private readonly engine: Engine,
    private readonly progress: Progress,
    private readonly console: Console,
    private readonly options: PlainOptions,
  ) {
    engine.on('stall', () => this.noteStall());
    this.scheduleLine();
  }

  private noteStall(): void {
    if (this.isStopped) return;
    const { clock } = this.progress;
    this.cancelLook ??= clock.at(clock.now() + (this.options.waitsOnly ? 0 : LOOK_AFTER_MS), () => this.look(), {
      background: true,
    });
  }

  stop(): void {
    this.isStopped = true;
    this.cancelLine?.();
    this.cancelLook?.();
  }

  private look(): void {
    this.cancelLook = undefined;
    const now = this.progress.clock.now();
    const { until = now, since } = waitingOf(this.engine.snapshot(), now) ?? {};
    if (since !== undefined) return void this.lookAtOpenWait(since, now);
    if (until - now < this.options.longWaitMs || now < this.announcedUntil) return;
    this.announcedUntil = until;
    this.say();
  }

  /** A wait with no known end is announced once it has lasted long enough. */
  private lookAtOpenWait(since: number, now: number): void {
    if (since === this.announcedSince) return;
    const dueAt = since + this.options.longWaitMs;
    if (now < dueAt) {
      this.cancelLook = this.progress.clock.at(dueAt, () => this.look(), { background: true });
      return;
    }
    this.announcedSince = since;
    this.say();
  }

  private say(): void {
    const { engine, progress, console, options } = this;
    options.onNeedTotal();
    const state = engine.snapshot();
    const waiting = waitingOf(state, progress.clock.now(), true);
    if (!options.waitsOnly) console.say(plainLine(frameOf(state, progress, etaMs(state, progress))));
    else if (waiting) console.say([waiting.text, waiting.hint].filter(Boolean).join('; '));
    this.scheduleLine();
  }

  private scheduleLine(): void {
    const { clock } = this.progress;
    this.cancelLine?.();
    this.cancelLine = clock.at(clock.now() + EVERY_MS, () => this.say(), { background: true });
  }
}
