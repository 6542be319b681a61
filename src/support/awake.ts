import type { Cancel, Clock } from './clock.js';

const BEAT_MS = 250;

/** Counts the time in which this process was stopped, as by Ctrl-Z, from how late its heartbeat comes. */
class Absence {
  private lostMs = 0;
  private beatAt = 0;
  private watchers = 0;
  private cancel: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  /** The clock's time, less all that was lost. */
  awakeNow(): number {
    const now = this.clock.now();
    if (this.cancel && now - this.beatAt > 2 * BEAT_MS) this.lostMs += now - this.beatAt;
    this.beatAt = now;
    return now - this.lostMs;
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
      this.watchers > 0 ? this.clock.at(this.beatAt + BEAT_MS, () => this.beat(), { background: true }) : undefined;
  }
}

const absences = new WeakMap<Clock, Absence>();

/** Calls back after `ms` in which this process was awake. What has already happened by then is heard first. */
export function afterAwake(clock: Clock, ms: number, callback: () => void): Cancel {
  const absence = absences.get(clock) ?? new Absence(clock);
  absences.set(clock, absence);
  absence.watch();
  const dueAt = absence.awakeNow() + ms;
  let cancelTimer: Cancel | undefined;
  const stop = (): void => {
    if (cancelTimer) absence.unwatch();
    cancelTimer?.();
    cancelTimer = undefined;
  };
  const finish = (): void => {
    stop();
    callback();
  };
  const check = (): void => {
    const leftMs = dueAt - absence.awakeNow();
    // Timers fire before exits and replies are read, so the last step waits for one more turn.
    cancelTimer = clock.at(clock.now() + Math.max(0, leftMs), leftMs > 0 ? check : finish);
  };
  check();
  return stop;
}
