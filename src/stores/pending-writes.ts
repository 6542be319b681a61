/** Tracks writes that no caller awaits, so that a store can let them finish before it closes. */
export class PendingWrites {
  private readonly pending = new Set<Promise<unknown>>();

  add<T>(work: T | Promise<T>): Promise<T> {
    const promise = Promise.resolve(work);
    const remove = (): boolean => this.pending.delete(promise);
    this.pending.add(promise);
    promise.then(remove, remove);
    return promise;
  }

  async ended(): Promise<void> {
    await Promise.allSettled(this.pending);
  }
}
