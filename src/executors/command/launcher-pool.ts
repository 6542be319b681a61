import { existsSync } from 'node:fs';
import type { Clock } from '../../support/clock.js';
import { descriptorLimit } from '../../support/descriptors.js';
import { Launcher, type LauncherEvents, PERL } from './launcher.js';

const MAX_LAUNCHERS = 32;
/** A launcher costs a few spawns, so one is added only if this many commands have ended within `BUSY_MS`. */
const BUSY_COMMANDS = 16;
const BUSY_MS = 500;
/** With a lower `ulimit -n`, the jobs need every descriptor. */
const MIN_DESCRIPTORS = 1024;
/** A supervisor may signal all the launchers at once. That must not count as a second signal. */
const SAME_SIGNAL_MS = 1000;

/** Keeps launchers for a run of many short commands, which would otherwise spend most of its time forking Node. */
export class LauncherPool {
  private readonly all = new Set<Launcher>();
  private readonly ready: Launcher[] = [];
  private readonly endTimes: number[] = [];
  private isClosed = process.platform !== 'linux';
  private signalledAt = Number.NEGATIVE_INFINITY;
  private readonly events: LauncherEvents = {
    onReady: (launcher): void => void (this.isClosed ? launcher.close() : this.ready.push(launcher)),
    onSignal: (signal): void => {
      if (this.clock.now() - this.signalledAt < SAME_SIGNAL_MS) return;
      this.signalledAt = this.clock.now();
      process.kill(process.pid, signal);
    },
    onClose: (launcher): void => {
      this.all.delete(launcher);
      // One that was never ready shows that launchers don't work here.
      if (launcher.pid === 0) this.close();
    },
  };

  constructor(
    private readonly clock: Clock,
    private readonly environment: NodeJS.ProcessEnv,
  ) {}

  /** A launcher that is ready now, if there is one. No command ever waits for a launcher. */
  take(): Launcher | undefined {
    const launcher = this.ready.pop();
    return !launcher || launcher.isOpen ? launcher : this.take();
  }

  /** Notes the end of a command that a launcher could have run, but for which none was ready. */
  noteMiss(): void {
    if (this.isClosed || this.all.size >= MAX_LAUNCHERS) return;
    const now = this.clock.now();
    const times = this.endTimes;
    times.splice(0, times.push(now) - BUSY_COMMANDS);
    const isBusy = times.length === BUSY_COMMANDS && now - (times[0] ?? 0) < BUSY_MS;
    if (isBusy && this.ready.length === 0) this.add();
  }

  /** Ends each launcher as soon as it is idle, and starts no more. */
  close(): void {
    this.isClosed = true;
    for (const launcher of this.ready.splice(0)) launcher.close();
  }

  private add(): void {
    // With no PATH, Node and Perl would search different folders.
    const isUsable = this.environment.PATH && descriptorLimit() >= MIN_DESCRIPTORS && existsSync(PERL);
    try {
      if (isUsable) this.all.add(new Launcher(this.environment, this.events));
      else this.close();
    } catch {
      this.close();
    }
  }
}
