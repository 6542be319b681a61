import type { Cancel, Clock } from './clock.js';

const HEARTBEAT_MS = 250;

/** Measures how long this process has been suspended, as by Ctrl-Z, from how late a heartbeat timer fires. */
class SuspensionTracker {
  private suspendedMs = 0;
  private beatAt = 0;
  private watchers = 0;
  private cancel: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  /** The clock's time, minus all the time spent suspended. */
  awakeNow(): number {
    const now = this.clock.now();
    if (this.cancel && now - this.beatAt > 2 * HEARTBEAT_MS) this.suspendedMs += now - this.beatAt;
    this.beatAt = now;
    return now - this.suspendedMs;
  }

  watch(): void {
    this.watchers += 1;
    if (!this.cancel) this.beat();
  }

  unwatch(): void {
    this.watchers -= 1;
  }

  private beat(): void {
    this.awakeNow();
    this.cancel =
      this.watchers > 0
        ? this.clock.at(this.beatAt + HEARTBEAT_MS, () => this.beat(), { background: true })
        : undefined;
  }
}

const trackers = new WeakMap<Clock, SuspensionTracker>();

/**
 * A timeout that does not count time in which the process was suspended. I/O that is already waiting is handled before
 * the callback.
 */
export function afterAwake(clock: Clock, ms: number, callback: () => void): Cancel {
  const tracker = trackers.get(clock) ?? new SuspensionTracker(clock);
  trackers.set(clock, tracker);
  tracker.watch();
  const dueAt = tracker.awakeNow() + ms;
  let cancelTimer: Cancel | undefined;
  const stop = (): void => {
    if (cancelTimer) tracker.unwatch();
    cancelTimer?.();
    cancelTimer = undefined;
  };
  const finish = (): void => {
    stop();
    callback();
  };
  const check = (): void => {
    const leftMs = dueAt - tracker.awakeNow();
    // Timers fire before exits and replies are read, so wait one more turn of the event loop at the end.
    cancelTimer = clock.at(clock.now() + Math.max(0, leftMs), leftMs > 0 ? check : finish);
  };
  check();
  return stop;
}
