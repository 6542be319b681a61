import TinyQueue from 'tinyqueue';
import type { Wait } from '../job/wait.js';
import type { Cancel, Clock } from '../support/clock.js';
import type { Waiter } from './waiter.js';

/** The waiters that need the same limits under the same keys. They are served strictly in order. */
export interface Lane {
  readonly id: string;
  readonly waiters: TinyQueue<Waiter>;
  /** The lane's position among other lanes: the order of its first waiter when the lane was last queued. */
  order: number;
  /** The barrier that the lane is parked at, or has just been released from. */
  barrier?: Barrier;
}

/** A limit or a server that has said "not yet". The lanes that need it are parked here, and don't ask again. */
interface Barrier {
  readonly id: string;
  readonly lanes: TinyQueue<Lane>;
  /** Unset once the barrier is open. */
  wait?: Wait;
  cancelTimer?: Cancel;
}

function laneIdOf({ lane, blockedOn }: Waiter): string {
  return blockedOn === undefined ? lane : `${lane}\n${blockedOn}`;
}

function byOrder(a: { order: number }, b: { order: number }): number {
  return a.order - b.order;
}

/**
 * Decides which waiter is next. A lane is either ready or parked at one barrier. An open barrier releases its lanes one
 * at a time, so that a permit costs the same with 50,000 keys waiting as with one.
 */
export class Lanes {
  private readonly lanes = new Map<string, Lane>();
  private readonly barriers = new Map<string, Barrier>();
  private count = 0;
  private ready = new TinyQueue<Lane>([], byOrder);

  constructor(
    private readonly clock: Clock,
    private readonly onReady: () => void,
  ) {}

  get size(): number {
    return this.count;
  }

  get hasReady(): boolean {
    return this.ready.length > 0;
  }

  get barrierCount(): number {
    return this.barriers.size;
  }

  add(waiter: Waiter): void {
    waiter.isWaiting = true;
    this.count += 1;
    const id = laneIdOf(waiter);
    const existing = this.lanes.get(id);
    if (existing) {
      existing.waiters.push(waiter);
      return;
    }
    const lane: Lane = { id, waiters: new TinyQueue([waiter], byOrder), order: waiter.order };
    this.lanes.set(lane.id, lane);
    this.ready.push(lane);
  }

  /** Only marks the waiter. `headOf` drops it from its lane later. */
  remove(waiter: Waiter): boolean {
    if (!waiter.isWaiting) return false;
    waiter.isWaiting = false;
    this.count -= 1;
    return true;
  }

  /** Removes a waiter out of turn, and opens its lane's barrier, since the next waiter may cost less and fit. */
  withdraw(waiter: Waiter): boolean {
    const lane = this.lanes.get(laneIdOf(waiter));
    if (!lane || !this.remove(waiter)) return false;
    // Removed waiters stay in the heap until they reach its top. Behind a long wait they would pile up.
    if (lane.waiters.length > 2 * this.count + 64) {
      const live = lane.waiters.data.filter((each) => each.isWaiting).sort(byOrder);
      lane.waiters.data = live;
      lane.waiters.length = live.length;
    }
    if (lane.barrier) this.open(lane.barrier.id);
    return true;
  }

  /** The ready lane that came first. The caller hands it back with `requeue` or `park`. */
  takeReady(): Lane | undefined {
    return this.ready.pop();
  }

  headOf(lane: Lane): Waiter | undefined {
    for (let head = lane.waiters.peek(); head; head = lane.waiters.peek()) {
      if (head.isWaiting) return head;
      lane.waiters.pop();
    }
    return undefined;
  }

  requeue(lane: Lane): void {
    this.move(lane, undefined);
  }

  /** Moves a lane's first waiter into a lane of the waiters with the same blocker, so that the rest can pass. */
  moveToBlockedLane(lane: Lane, head: Waiter, blockedOn: string): void {
    lane.waiters.pop();
    this.remove(head);
    this.requeue(lane);
    head.blockedOn = blockedOn;
    this.add(head);
  }

  park(lane: Lane, barrierId: string): void {
    this.move(lane, this.barriers.get(barrierId));
  }

  waitAt(barrierId: string): Wait | undefined {
    return this.barriers.get(barrierId)?.wait;
  }

  /** Closes a barrier until `opensAt`, or until `open` is called. */
  close(id: string, wait: Wait, opensAt: number, precise = false): void {
    const barrier: Barrier = this.barriers.get(id) ?? { id, lanes: new TinyQueue<Lane>([], byOrder) };
    this.barriers.set(id, barrier);
    barrier.cancelTimer?.();
    barrier.wait = wait;
    barrier.cancelTimer = Number.isFinite(opensAt)
      ? this.clock.at(opensAt, () => this.open(id), { precise })
      : undefined;
  }

  open(id: string): void {
    const barrier = this.barriers.get(id);
    if (!barrier?.wait) return;
    barrier.cancelTimer?.();
    barrier.wait = undefined;
    this.releaseOneLane(barrier);
    this.onReady();
  }

  /** The wait that ends first, of those that hold a job. */
  soonestWait(): Wait | undefined {
    let soonest: Wait | undefined;
    for (const { wait, lanes } of this.barriers.values()) {
      if (wait && lanes.length > 0 && (!soonest || wait.until < soonest.until)) soonest = wait;
    }
    return soonest;
  }

  /** Each lane's first waiter and length. */
  *backlog(): Generator<{ head: Waiter; length: number }> {
    for (const { waiters } of this.lanes.values()) {
      const head = waiters.peek();
      if (head) yield { head, length: waiters.length };
    }
  }

  clear(): void {
    for (const barrier of this.barriers.values()) barrier.cancelTimer?.();
    this.barriers.clear();
    for (const { waiters } of this.lanes.values()) for (const waiter of waiters.data) this.remove(waiter);
    this.lanes.clear();
    this.ready = new TinyQueue<Lane>([], byOrder);
  }

  private move(lane: Lane, destination: Barrier | undefined): void {
    const source = lane.barrier;
    const head = this.headOf(lane);
    lane.barrier = destination;
    if (head) {
      lane.order = head.order;
      (destination?.lanes ?? this.ready).push(lane);
    } else if (this.lanes.get(lane.id) === lane) {
      this.lanes.delete(lane.id);
    }
    if (source && !source.wait) this.releaseOneLane(source);
  }

  private releaseOneLane(barrier: Barrier): void {
    const lane = barrier.lanes.pop();
    if (lane) this.ready.push(lane);
    else if (this.barriers.get(barrier.id) === barrier) this.barriers.delete(barrier.id);
  }
}
