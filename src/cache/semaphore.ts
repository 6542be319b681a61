import { LinkedList } from '../support/linked-list.js';

/** Lets a number of holders in at once, and the others in the order in which they came. */
export class Semaphore {
  private readonly waiters = new LinkedList<() => void>();
  private held = 0;

  constructor(private size: number) {}

  get isIdle(): boolean {
    return this.held === 0;
  }

  /** Returns a promise only if the caller must wait. */
  acquire(): Promise<void> | undefined {
    if (this.held >= this.size) return new Promise((resolve) => this.waiters.add(resolve));
    this.held += 1;
    return undefined;
  }

  release(): void {
    this.held -= 1;
    this.admit();
  }

  resize(size: number): void {
    this.size = size;
    this.admit();
  }

  private admit(): void {
    for (let next = this.waiters.first; next && this.held < this.size; next = this.waiters.first) {
      this.waiters.remove(next);
      this.held += 1;
      next.item();
    }
  }
}
