import type { Engine } from '../engine/engine.js';
import type { Console } from '../output/console.js';
import type { Cancel } from '../support/clock.js';
import { isChildPrompting, isInBackground } from '../support/terminal.js';
import { etaMs } from './eta.js';
import { frameOf } from './frame.js';
import { layOut } from './layout.js';
import type { Progress } from './progress.js';
import type { View } from './view.js';
import type { Waiting } from './waiting.js';

const TICK_MS = 100;
/** The delay before the meter is first drawn. A run that ends sooner needs no meter. */
const FIRST_DRAW_MS = 300;
const SAMPLE_MS = 1000;
/** How many samples of the rate the sparkline shows. */
const HISTORY = 16;
/** The reason for a wait stays on screen this long, so that it does not blink between two starts. */
const LINGER_MS = 500;
/**
 * Output that is piped into `jq` or `tee` ends up on the terminal too, so the meter is erased before a write that comes
 * after this long a gap. Erasing for every write of a fast stream would never let the meter be seen.
 */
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
  private isStderrWriting = false;
  /** Set while the process is in the background, or a job is prompting on the terminal. */
  private isHidden = false;
  private readonly history: number[] = [];
  private sample: { at: number; starts: number; etaMs?: number };
  private lastWaiting: { at: number; waiting?: Waiting } = { at: 0 };
  private cancel: Cancel;

  constructor(
    private readonly engine: Engine,
    private readonly progress: Progress,
    private readonly console: Console,
    private readonly onNeedTotal: () => void,
    /** Whether a job may prompt on the terminal. */
    private readonly sharesTerminal = false,
  ) {
    const { clock } = progress;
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
        this.isStderrWriting = true;
      },
      afterWrite: (): void => {
        this.isStderrWriting = false;
        if (console.err.atLineStart) this.draw();
      },
    };
  }

  hide(): void {
    this.erase();
    this.isHidden = true;
  }

  stop(): void {
    this.cancel();
    this.lines = [];
    this.erase();
  }

  private tick(): void {
    const { engine, progress, console } = this;
    const now = progress.clock.now();
    const state = engine.snapshot();
    this.onNeedTotal();
    if (now - this.sample.at >= SAMPLE_MS) {
      this.history.push((1000 * (progress.starts.total - this.sample.starts)) / (now - this.sample.at));
      this.history.splice(0, this.history.length - HISTORY);
      this.sample = { at: now, starts: progress.starts.total };
    }
    this.sample.etaMs ??= etaMs(state, progress);
    const frame = frameOf(state, progress, this.sample.etaMs);
    if (console.out.isBackedUp) frame.waiting = { text: 'waiting for the reader of stdout' };
    if (frame.waiting) this.lastWaiting = { at: now, waiting: frame.waiting };
    else if (now - this.lastWaiting.at < LINGER_MS) frame.waiting = this.lastWaiting.waiting;
    else if (frame.pending) frame.waiting = { text: 'waiting for pending jobs' };
    else if (state.active === 0 && progress.total === undefined) frame.waiting = { text: 'waiting for input' };
    this.isHidden = this.mustHide();
    this.lines = layOut(frame, this.history, console.streams.stderr.columns || 80, console.chalk);
    this.draw();
    this.cancel = progress.clock.at(now + TICK_MS, () => this.tick(), { background: true });
  }

  private mustHide(): boolean {
    const isAsked = this.sharesTerminal && isChildPrompting();
    if (!isAsked && !isInBackground()) return false;
    // The job's prompt has overwritten the start of the meter. Erase only the rest, from the cursor on.
    if (isAsked && this.drawn) this.console.streams.stderr.write('\x1b[J');
    this.drawn = '';
    return true;
  }

  private draw(): void {
    const text = this.lines.map((line) => `${line}\x1b[K`).join('\n');
    if (this.isStderrWriting || this.isHidden || this.lines.length === 0 || text === this.drawn) return;
    if (!this.console.err.atLineStart) return void this.console.endLine();
    this.console.streams.stderr.write(`\r${NO_WRAP}${text}${WRAP}\x1b[J\x1b[${this.lines.length - 1}A\r`);
    this.drawn = text;
  }

  private erase(): void {
    if (this.drawn) this.console.streams.stderr.write(ERASE);
    this.drawn = '';
  }
}
