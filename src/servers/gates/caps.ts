import type { Wait } from '../../job/wait.js';
import { type Cap, describeCap, SECOND_MS } from '../pace/caps.js';
import type { Controller } from '../pace/controller.js';
import type { Flight, Traffic } from '../traffic.js';
import { awaitReply, type Gate, LONGEST_ALONE_MS } from './gate.js';
import { Spacing } from './spacing.js';

/** How long after it was due a request may reach its socket. */
const USUAL_LEAD_MS = 2;

/** Keeps to the caps that the controller has chosen. */
export class CapsGate implements Gate {
  private readonly spacing = new Spacing();
  private latest: Flight['permit'] | undefined;

  constructor(
    private readonly name: string,
    private readonly traffic: Traffic,
    private readonly controller: Controller,
  ) {}

  hold(now: number): Wait | undefined {
    const { name, traffic, controller } = this;
    for (const cap of controller.caps) {
      // During a streak of refusals, its pauses say when to try.
      if (traffic.streak && cap.kind !== 'pace') continue;
      const until = cap.kind === 'spread' ? controller.opensAt : this.nextStartAt(cap, now);
      if (now >= until) continue;
      const isConfirmed = controller.limits.some((each) => each.isConfirmed && each.cap === cap);
      const reason = `${name} ${isConfirmed ? 'allows about' : 'may allow'} ${describeCap(cap)}`;
      if (cap.kind === 'window') return { cause: 'window', isGuess: true, until, reason };
      return { cause: cap.kind === 'inFlight' ? 'reply' : 'pace', until, reason };
    }
    // All of a burst could be refused, so what goes beyond a window goes alone.
    const until = traffic.lastStartAt + LONGEST_ALONE_MS;
    const isAlone = traffic.inFlight.requests > 0 && now < until && this.isBeyondWindow(now);
    return isAlone ? awaitReply(name, until) : undefined;
  }

  remembers(): boolean {
    return this.controller.limits.length > 0;
  }

  /** Whether only the probe of a window allows a start now. */
  isBeyondWindow(now: number): boolean {
    const held = this.controller.probe?.held;
    return held?.kind === 'window' && !this.traffic.streak && this.opensAt(held) > now;
  }

  onStart({ startedAt, permit }: Flight): void {
    this.latest = permit;
    this.spacing.noteStart(startedAt, this.controller.gapMs);
  }

  private nextStartAt(cap: Cap, now: number): number {
    const { probe, refusedProbes } = this.controller;
    const opensAt = this.opensAt(cap);
    if (cap.kind !== 'window' || opensAt <= now) return opensAt;
    // A server's clock may count whole milliseconds.
    if (probe?.held !== cap || !probe.tried) return opensAt + 1;
    // Later probes go apart from the burst, so that a limit of a second can't be what refuses them.
    const apartAt = this.traffic.lastStartAt + Math.min(cap.windowMs / 4, SECOND_MS * (3 ** refusedProbes - 1));
    const earlyAt = Math.max(now, apartAt, probe.tried.count > cap.count ? now : this.opensAt(probe.tried) + 1);
    // A probe's answer means something only if it goes well before the window would open.
    return opensAt - earlyAt > cap.windowMs / 20 ? earlyAt : opensAt + 1;
  }

  private opensAt({ kind, count, windowMs, most = 0, isStrict }: Cap): number {
    const { history, running, lastStartAt } = this.traffic;
    if (kind === 'inFlight') return running < count ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    if (kind === 'window') {
      const opensAt = history.opensAt(count, windowMs);
      return Number.isFinite(opensAt) ? opensAt : Number.NEGATIVE_INFINITY;
    }
    const [gapMs, oldest] = [SECOND_MS / count, most && history.starts.at(-most)];
    // A request that a stall held up on its way to the socket must not have the next on its heels.
    const spacedAt = Math.max(
      isStrict ? lastStartAt + gapMs : this.spacing.opensAt(gapMs),
      (this.latest?.sentAt ?? Number.NEGATIVE_INFINITY) + gapMs - USUAL_LEAD_MS,
    );
    return oldest ? Math.max(spacedAt, oldest.sentAt + most * gapMs - 1) : spacedAt;
  }
}
