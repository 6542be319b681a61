import type { Engine } from '../engine/engine.js';
import type { Console } from '../output/console.js';
import type { Cancel } from '../support/clock.js';
import { isChildAsking, isInBackground } from '../support/terminal.js';
import { etaMs } from './eta.js';
import { frameOf } from './frame.js';
import { layOut } from './layout.js';
import type { Progress } from './progress.js';
import type { View } from './view.js';
import type { Waiting } from './waiting.js';

const TICK_MS = 100;
/** A run that is over by then has no use for a meter. */
const FIRST_DRAW_MS = 300;
const SAMPLE_MS = 1000;
const HISTORY = 16;
/** A reason stays this long, so that the line doesn't blink between two starts. */
const LINGER_MS = 500;
/** A slow stream into `jq` or `tee` comes back to the terminal. A fast one would leave no time for a meter. */
const SLOW_STREAM_MS = 200;
const ERASE = '\r\x1b[J';
const [NO_WRAP, WRAP] = ['\x1b[?7l', '\x1b[?7h'];

/**
 * The live meter. The cursor rests at its top left, so one erase takes it away whatever a resize did, and a killed
 * process leaves the terminal as it found it.
 */
export class TerminalView implements View {
  private lines: string[] = [];
  private drawn = '';
  private isBlocked = false;
  /** The terminal is someone else's: the shell's, or that of a job that asks. */
  private isAway = false;
  private readonly history: number[] = [];
  private sample: { at: number; starts: number; etaMs?: number };
  private lastWaiting: { at: number; waiting?: Waiting } = { at: 0 };
  private cancel: Cancel;

  constructor(
    private readonly engine: Engine,
    private readonly progress: Progress,
    private readonly console: Console,
    private readonly onNeedTotal: () => void,
    /** Whether a job may be asking on the terminal. */
    private readonly sharesTerminal = false,
  ) {
    const { clock } = engine;
    this.sample = { at: clock.now(), starts: 0 };
    this.cancel = clock.at(clock.now() + FIRST_DRAW_MS, () => this.tick(), { background: true });
    let lastPipedAt = Number.NEGATIVE_INFINITY;
    if (!console.streams.stdout.isTTY && !console.out.isFile) {
      const beforeWrite = (): void => {
        if (clock.now() - lastPipedAt > SLOW_STREAM_MS) this.erase();
        lastPipedAt = clock.now();
      };
      console.out.watcher = { beforeWrite, afterWrite: (): void => undefined };
    }
    console.err.watcher = {
      beforeWrite: (): void => {
        this.erase();
        this.isBlocked = true;
      },
      afterWrite: (): void => {
        this.isBlocked = false;
        if (console.err.atLineStart) this.draw();
      },
    };
  }

  noteStall(): void {}

  hide(): void {
    this.erase();
    this.isAway = true;
  }

  stop(): void {
    this.cancel();
    this.lines = [];
    this.erase();
  }

  private tick(): void {
    const { engine, progress, console } = this;
    const now = engine.clock.now();
    this.onNeedTotal();
    if (now - this.sample.at >= SAMPLE_MS) {
      this.history.push((1000 * (progress.starts.total - this.sample.starts)) / (now - this.sample.at));
      this.history.splice(0, this.history.length - HISTORY);
      this.sample = { at: now, starts: progress.starts.total };
    }
    this.sample.etaMs ??= etaMs(engine, progress);
    const frame = frameOf(engine, progress, this.sample.etaMs);
    if (console.out.isBackedUp) frame.waiting = { text: 'waiting for the reader of stdout' };
    if (frame.waiting) this.lastWaiting = { at: now, waiting: frame.waiting };
    else if (now - this.lastWaiting.at < LINGER_MS) frame.waiting = this.lastWaiting.waiting;
    else if (engine.active === 0 && progress.total === undefined) frame.waiting = { text: 'waiting for input' };
    this.isAway = this.lookAway();
    this.lines = layOut(frame, this.history, console.streams.stderr.columns || 80, console.chalk);
    this.draw();
    this.cancel = engine.clock.at(now + TICK_MS, () => this.tick(), { background: true });
  }

  private lookAway(): boolean {
    const isAsked = this.sharesTerminal && isChildAsking();
    if (!isAsked && !isInBackground()) return false;
    // The question has been written over the meter's start, and the cursor is behind it.
    if (isAsked && this.drawn) this.console.streams.stderr.write('\x1b[J');
    this.drawn = '';
    return true;
  }

  private draw(): void {
    const text = this.lines.map((line) => `${line}\x1b[K`).join('\n');
    if (this.isBlocked || this.isAway || this.lines.length === 0 || text === this.drawn) return;
    if (!this.console.err.atLineStart) return void this.console.endLine();
    this.console.streams.stderr.write(`\r${NO_WRAP}${text}${WRAP}\x1b[J\x1b[${this.lines.length - 1}A\r`);
    this.drawn = text;
  }

  private erase(): void {
    if (this.drawn) this.console.streams.stderr.write(ERASE);
    this.drawn = '';
  }
}
