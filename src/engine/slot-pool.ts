import PQueue from 'p-queue';

type Work = () => void | Promise<void>;

interface Entry {
  work: Work;
  onError(error: unknown): void;
}

/** Runs up to a number of works at once. A slot takes its next work straight over, as a task of p-queue's is dear. */
export class SlotPool {
  /** The works that run, and those that wait for a slot too. */
  running = 0;
  taken = 0;
  private readonly queue: PQueue;
  private isOffering = false;
  private next: Entry | undefined;

  /** `onFree` is called as a work ends. */
  constructor(
    size: number,
    private readonly onFree: () => void,
  ) {
    this.queue = new PQueue({ concurrency: size });
  }

  resize(size: number): void {
    this.queue.concurrency = size;
  }

  add(entry: Entry): void {
    this.taken += 1;
    if (this.isOffering && !this.next) this.next = entry;
    else void this.queue.add(() => this.occupy(entry));
  }

  private async occupy(first: Entry): Promise<void> {
    for (let entry: Entry | undefined = first; entry; entry = this.offer()) {
      this.running += 1;
      try {
        await entry.work();
      } catch (error) {
        entry.onError(error);
      }
      this.running -= 1;
      this.taken -= 1;
    }
  }

  private offer(): Entry | undefined {
    this.isOffering = this.queue.size === 0;
    this.onFree();
    const { next } = this;
    [this.isOffering, this.next] = [false, undefined];
    return next;
  }
}
