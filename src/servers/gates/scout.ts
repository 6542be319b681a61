import type { Wait } from '../../job/wait.js';
import type { Flight, Refusal, Streak } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply, LONGEST_ALONE_MS } from './gate.js';

export interface ScoutOptions {
  name: string;
  /** Whether the very first request goes alone. */
  startsAlone: boolean;
  /** Starts no longer go one at a time. `scout` is the one that found the way open. */
  onCleared(now: number, scout: Flight | undefined): void;
}

/** Where the server may refuse, one request goes alone and finds out. */
export class ScoutGate implements Gate {
  private isAlone: boolean;
  private scout: Flight | undefined;

  constructor(private readonly options: ScoutOptions) {
    this.isAlone = options.startsAlone;
  }

  hold(now: number): Wait | undefined {
    const until = this.scout ? this.scout.startedAt + LONGEST_ALONE_MS : now;
    return now < until ? awaitReply(this.options.name, until) : undefined;
  }

  onStart(flight: Flight): void {
    if (this.isAlone) this.scout = flight;
  }

  onOpen(now: number): void {
    if (this.isAlone) this.options.onCleared(now, this.scout);
    this.isAlone = false;
    this.scout = undefined;
  }

  onRefused(_refusal: Refusal, _now: number, streak: Streak | undefined): void {
    if (!streak) return;
    this.isAlone = true;
    this.scout = undefined;
  }

  onTrouble(): void {
    this.isAlone = false;
  }

  onEnd(flight: Flight): void {
    if (this.scout === flight) this.scout = undefined;
  }
}
