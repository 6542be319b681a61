/** The progress of one download, in bytes. `total` is the full size, if the server gave it. */
export interface ByteProgress {
  readonly size: number;
  readonly total: number | undefined;
}

/** Adds up the progress of all of a run's downloads, in bytes. */
export class DownloadTotals {
  onBytes: ((count: number) => void) | undefined;
  private readonly active = new Set<ByteProgress>();
  private finishedBytes = 0;

  begin(progress: ByteProgress): void {
    this.active.add(progress);
  }

  end(progress: ByteProgress, isWhole: boolean): void {
    if (this.active.delete(progress) && isWhole) this.finishedBytes += progress.size;
  }

  /**
   * The combined progress of the downloads that have begun. It has a `total` only while some are active, and all of
   * those have one.
   */
  get sum(): ByteProgress {
    let [size, total] = [this.finishedBytes, this.finishedBytes];
    for (const progress of this.active) {
      size += progress.size;
      total += progress.total ?? Number.NaN;
    }
    return { size, total: total > size ? total : undefined };
  }
}
