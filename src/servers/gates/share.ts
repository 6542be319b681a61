import type { Wait } from '../../job/wait.js';
import type { Place } from '../../support/roster.js';
import { Roster } from '../../support/roster.js';
import type { Flight } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply } from './gate.js';

/** An origin that started a job this lately is likely to want a slot again soon. */
const LATELY_MS = 5000;
/** How much of an origin's greatest need is remembered from one start to the next. */
const MEMORY = 0.95;
const LOOK_AGAIN_MS = 250;
/** How long a server that has yet to answer leaves a slot free, for the list to be read for other servers' jobs. */
const FIRST_LOOK_MS = 1000;

export interface SlotsOptions {
  /** How many slots there are, and how many are free. Both count the extra ones. */
  total(): number;
  free(): number;
  /** How many more there may be, and a call for when `extra` has changed. */
  room(): number;
  onResize(): void;
  expectsMore(): boolean;
}

/** The slots that all origins draw on. */
export class Slots {
  /** The origins by their latest start, oldest first. */
  readonly recent = new Roster<ShareGate>();
  /** Tells each origin that was held when a slot is free. */
  readonly held = new Set<() => void>();
  /** How many origins have jobs, and how many have one running. */
  inUse = 0;
  running = 0;
  /** The slots that origins have for themselves, and how many of those are free. */
  extra = 0;
  freeExtra = 0;

  constructor(readonly options: SlotsOptions) {}

  get shared(): number {
    return this.options.total() - this.extra;
  }

  noteFree(): void {
    if (this.held.size === 0) return;
    const callbacks = [...this.held];
    this.held.clear();
    for (const callback of callbacks) callback();
  }
}

export interface ShareOptions {
  name: string;
  slots: Slots;
  isServer: boolean;
  hasWaiting(): boolean;
  onChange(): void;
}

/** A slot can't be taken back, so an origin that has its share leaves free what the others are likely to need. */
export class ShareGate implements Gate {
  running = 0;
  private extra = 0;
  private need = 0;
  private startedAt = Number.NEGATIVE_INFINITY;
  private unansweredSince: number | undefined;
  private hasAnswered = false;
  private place: Place<ShareGate> | undefined;

  constructor(private readonly options: ShareOptions) {}

  hold(now: number): Wait | undefined {
    const { slots, name } = this.options;
    if (!this.isFull(now)) return undefined;
    slots.held.add(this.options.onChange);
    return awaitReply(name, now + LOOK_AGAIN_MS);
  }

  /** `taken` slots are about to be taken. */
  isFull(now: number, taken = 0): boolean {
    const { slots } = this.options;
    if (this.running < this.extra) return false;
    return slots.options.free() - taken - slots.freeExtra <= (this.running === 0 ? 0 : this.reserved(now));
  }

  /** It has this many slots of its own from now on. */
  resize(extra: number): void {
    const { slots } = this.options;
    slots.extra += extra - this.extra;
    slots.freeExtra += Math.max(0, extra - this.running) - Math.max(0, this.extra - this.running);
    this.extra = extra;
    slots.options.onResize();
  }

  onStart({ startedAt }: Flight): void {
    const { recent } = this.options.slots;
    if (this.running < this.extra) this.options.slots.freeExtra -= 1;
    if (this.running++ === 0) this.options.slots.running += 1;
    this.need = Math.max(this.running - this.extra, MEMORY * this.need);
    this.startedAt = startedAt;
    this.unansweredSince ??= startedAt;
    if (this.place && this.place === recent.last) return;
    recent.remove(this.place);
    this.place = recent.add(this);
    while (recent.first && recent.first.item.startedAt < startedAt - LATELY_MS) recent.remove(recent.first);
  }

  onHead(): void {
    this.hasAnswered = true;
  }

  onEnd(): void {
    if (--this.running === 0) this.options.slots.running -= 1;
    if (this.running < this.extra) this.options.slots.freeExtra += 1;
  }

  private reserved(now: number): number {
    const { slots, isServer } = this.options;
    if (slots.inUse <= 1) {
      const isNew = isServer && !this.hasAnswered && now < (this.unansweredSince ?? now) + FIRST_LOOK_MS;
      return isNew && slots.options.expectsMore() ? 1 : 0;
    }
    const total = slots.shared;
    const share = Math.max(1, total / slots.inUse);
    if (this.running - this.extra < share) return 0;
    let [reserved, looked] = [0, 0];
    for (let place = slots.recent.last; place && looked++ < total; place = place.previous) {
      const other = place.item;
      if (other.startedAt < now - LATELY_MS) break;
      if (other !== this && other.options.hasWaiting())
        reserved += Math.max(
          0,
          Math.min(Math.ceil(other.need), Math.ceil(share)) - Math.max(0, other.running - other.extra),
        );
    }
    // One that has been waiting for long, or has yet to start, needs a slot too.
    return Math.max(reserved, slots.inUse > slots.running ? 1 : 0);
  }
}
