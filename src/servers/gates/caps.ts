import type { Wait } from '../../job/wait.js';
import { type Cap, describeCap, SECOND_MS } from '../pace/caps.js';
import type { PaceController } from '../pace/controller.js';
import type { InFlightRequest, Traffic } from '../traffic.js';
import { awaitReply, type Gate, MAX_ALONE_MS } from './gate.js';
import { Spacing } from './spacing.js';

/** The usual delay between a request's due time and its being written to the socket. */
const USUAL_WRITE_DELAY_MS = 2;

/**
 * Enforces the caps: the limits (a pace, a window or a number in flight) that `PaceController` has inferred from
 * refusals. A "probe" exceeds a cap on purpose, to test whether the cap is too low.
 */
export class CapsGate implements Gate {
  private readonly spacing = new Spacing();
  private latest: InFlightRequest['permit'] | undefined;

  constructor(
    private readonly name: string,
    private readonly traffic: Traffic,
    private readonly controller: PaceController,
  ) {}

  hold(now: number): Wait | undefined {
    const { name, traffic, controller } = this;
    for (const cap of controller.caps) {
      // During a streak of refusals, the streak's pauses decide when to try, so only a pace still applies.
      if (traffic.streak && cap.kind !== 'pace') continue;
      const until = cap.kind === 'spread' ? controller.opensAt : this.nextStartAt(cap, now);
      if (now >= until) continue;
      const isConfirmed = controller.limits.some((each) => each.isConfirmed && each.cap === cap);
      const reason = `${name} ${isConfirmed ? 'allows about' : 'may allow'} ${describeCap(cap)}`;
      if (cap.kind === 'window') return { cause: 'window', isGuess: true, until, reason };
      return { cause: cap.kind === 'inFlight' ? 'reply' : 'pace', until, reason };
    }
    // A request that probes beyond a window is sent alone, since a whole burst of them could be refused.
    const until = traffic.lastStartAt + MAX_ALONE_MS;
    const isAlone = traffic.inFlight.requests > 0 && now < until && this.isBeyondWindow(now);
    return isAlone ? awaitReply(name, until) : undefined;
  }

  isWorthKeeping(): boolean {
    return this.controller.limits.length > 0;
  }

  /** Whether a request that starts now exceeds a window cap, and is allowed only because that cap is being probed. */
  isBeyondWindow(now: number): boolean {
    const held = this.controller.probe?.held;
    return held?.kind === 'window' && !this.traffic.streak && this.opensAt(held) > now;
  }

  onStart({ startedAt, permit }: InFlightRequest): void {
    this.latest = permit;
    this.spacing.noteStart(startedAt, this.controller.gapMs);
  }

  /** When the next request may start under this cap, allowing for a probe of the cap. */
  private nextStartAt(cap: Cap, now: number): number {
    const { probe, refusedProbes } = this.controller;
    const opensAt = this.opensAt(cap);
    if (cap.kind !== 'window' || opensAt <= now) return opensAt;
    // Add 1 ms, since a server's clock may count whole milliseconds.
    if (probe?.held !== cap || !probe.tried) return opensAt + 1;
    // After a refused probe, send the next one well after the burst, so that a refusal of that probe can't be due to a
    // per-second limit.
    const apartAt = this.traffic.lastStartAt + Math.min(cap.windowMs / 4, SECOND_MS * (3 ** refusedProbes - 1));
    const earlyAt = Math.max(now, apartAt, probe.tried.count > cap.count ? now : this.opensAt(probe.tried) + 1);
    // A probe proves something only if it is sent well before the window would open anyway.
    return opensAt - earlyAt > cap.windowMs / 20 ? earlyAt : opensAt + 1;
  }

  /** When the next request may start under this cap, ignoring probes. */
  private opensAt({ kind, count, windowMs, most = 0, isStrict }: Cap): number {
    const { history, running, lastStartAt } = this.traffic;
    if (kind === 'inFlight') return running < count ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    if (kind === 'window') {
      const opensAt = history.opensAt(count, windowMs);
      return Number.isFinite(opensAt) ? opensAt : Number.NEGATIVE_INFINITY;
    }
    const [gapMs, oldest] = [SECOND_MS / count, most && history.starts.at(-most)];
    // If a stall delayed the last request on its way to the socket, keep the gap from when it was really sent.
    const spacedAt = Math.max(
      isStrict ? lastStartAt + gapMs : this.spacing.opensAt(gapMs),
      (this.latest?.sentAt ?? Number.NEGATIVE_INFINITY) + gapMs - USUAL_WRITE_DELAY_MS,
    );
    return oldest ? Math.max(spacedAt, oldest.sentAt + most * gapMs - 1) : spacedAt;
  }
}
