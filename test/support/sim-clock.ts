import { setImmediate as nextTurn } from 'node:timers/promises';
import TinyQueue from 'tinyqueue';

/** A clock that jumps to its next timer whenever nothing else is left to do. */
export class SimClock {
  time = 0;
  private count = 0;
  private sameTime = 0;
  private timers = new TinyQueue([], (a, b) => a.time - b.time || a.order - b.order);

  now() {
    return this.time;
  }

  at(time, callback, { background = false } = {}) {
    const timer = { time, order: this.count++, callback, background };
    this.timers.push(timer);
    return () => {
      timer.callback = undefined;
    };
  }

  sleep(ms) {
    return new Promise((resolve) => this.at(this.time + ms, resolve));
  }

  /** Runs until `promise` settles. */
  async until(promise) {
    let isSettled = false;
    const watched = promise.finally(() => {
      isSettled = true;
    });
    for (await nextTurn(); !isSettled; await nextTurn()) {
      while (this.timers.length > 0 && !this.timers.peek().callback) this.timers.pop();
      const timer = this.timers.pop();
      if (!timer) throw new Error(`stuck at ${this.time} ms with no timer`);
      this.sameTime = timer.time > this.time ? 0 : this.sameTime + 1;
      if (this.sameTime > 100_000) throw new Error(`spinning at ${this.time} ms`);
      this.time = Math.max(this.time, timer.time);
      timer.callback();
    }
    return watched;
  }
}
