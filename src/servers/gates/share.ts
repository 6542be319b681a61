import type { Wait } from '../../job/wait.js';
import type { ListNode } from '../../support/linked-list.js';
import { LinkedList } from '../../support/linked-list.js';
import type { InFlightRequest } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply } from './gate.js';

/** An origin that started a job within this time is likely to want a slot again soon. */
const RECENT_MS = 5000;
/** The factor by which an origin's remembered peak need for slots decays with each start. */
const NEED_DECAY = 0.95;
const RECHECK_MS = 250;
/**
 * For this long, one slot is kept free from a server that has not answered yet. The free slot makes the list read
 * further, which may find jobs for other servers.
 */
const READ_AHEAD_MS = 1000;

export interface SlotsOptions {
  /** How many slots there are, including the extra ones. */
  total(): number;
  /** How many slots are free, including the extra ones. */
  free(): number;
  /** How many more slots may be added. */
  room(): number;
  /** Called when `Slots.extra` has changed. */
  onResize(): void;
  /** Whether more jobs may still be submitted. */
  expectsMore(): boolean;
}

/** The pool of slots for running jobs. All origins share it, and an origin may also have extra slots of its own. */
export class Slots {
  /** The origins that started a job recently, ordered by their latest start, oldest first. */
  readonly recent = new LinkedList<ShareGate>();
  /** Callbacks of the origins that wait for a slot. They are called when one is freed. */
  readonly held = new Set<() => void>();
  /** How many origins have jobs. */
  inUse = 0;
  /** How many origins have a job running. */
  running = 0;
  /** How many extra slots belong to single origins. */
  extra = 0;
  /** How many of the extra slots are free. */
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

/**
 * Shares the slots fairly among origins. A slot can't be taken back from a running job, so an origin that already has
 * its share leaves free the slots that other origins are likely to need.
 */
export class ShareGate implements Gate {
  running = 0;
  private extra = 0;
  /** A decaying peak of how many shared slots this origin has used. */
  private need = 0;
  private startedAt = Number.NEGATIVE_INFINITY;
  private unansweredSince: number | undefined;
  private hasAnswered = false;
  private place: ListNode<ShareGate> | undefined;

  constructor(private readonly options: ShareOptions) {}

  hold(now: number): Wait | undefined {
    const { slots, name } = this.options;
    if (!this.isFull(now)) return undefined;
    slots.held.add(this.options.onChange);
    return awaitReply(name, now + RECHECK_MS);
  }

  /** Whether this origin may take no further slot. `taken` slots are about to be taken, and don't count as free. */
  isFull(now: number, taken = 0): boolean {
    const { slots } = this.options;
    if (this.running < this.extra) return false;
    return slots.options.free() - taken - slots.freeExtra <= (this.running === 0 ? 0 : this.reserved(now));
  }

  /** Sets how many extra slots this origin has to itself. */
  resize(extra: number): void {
    const { slots } = this.options;
    slots.extra += extra - this.extra;
    slots.freeExtra += Math.max(0, extra - this.running) - Math.max(0, this.extra - this.running);
    this.extra = extra;
    slots.options.onResize();
  }

  onStart({ startedAt }: InFlightRequest): void {
    const { recent } = this.options.slots;
    if (this.running < this.extra) this.options.slots.freeExtra -= 1;
    if (this.running++ === 0) this.options.slots.running += 1;
    this.need = Math.max(this.running - this.extra, NEED_DECAY * this.need);
    this.startedAt = startedAt;
    this.unansweredSince ??= startedAt;
    if (this.place && this.place === recent.last) return;
    recent.remove(this.place);
    this.place = recent.add(this);
    while (recent.first && recent.first.item.startedAt < startedAt - RECENT_MS) recent.remove(recent.first);
  }

  onHead(): void {
    this.hasAnswered = true;
  }

  onEnd(): void {
    if (--this.running === 0) this.options.slots.running -= 1;
    if (this.running < this.extra) this.options.slots.freeExtra += 1;
  }

  /** How many free slots this origin must leave for the others. */
  private reserved(now: number): number {
    const { slots, isServer } = this.options;
    if (slots.inUse <= 1) {
      const isNew = isServer && !this.hasAnswered && now < (this.unansweredSince ?? now) + READ_AHEAD_MS;
      return isNew && slots.options.expectsMore() ? 1 : 0;
    }
    const total = slots.shared;
    const share = Math.max(1, total / slots.inUse);
    if (this.running - this.extra < share) return 0;
    let [reserved, looked] = [0, 0];
    for (let place = slots.recent.last; place && looked++ < total; place = place.previous) {
      const other = place.item;
      if (other.startedAt < now - RECENT_MS) break;
      if (other !== this && other.options.hasWaiting())
        reserved += Math.max(
          0,
          Math.min(Math.ceil(other.need), Math.ceil(share)) - Math.max(0, other.running - other.extra),
        );
    }
    // An origin that has been waiting for long, or has yet to start, is not in `recent` but needs a slot too.
    return Math.max(reserved, slots.inUse > slots.running ? 1 : 0);
  }
}
