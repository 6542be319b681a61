/** A body on its way to a file. `total` is its size when it is whole, if the server said. */
export interface Gauge {
  readonly size: number;
  readonly total: number | undefined;
}

/** How far a run's downloads have come, in bytes. */
export class Transfer {
  onBytes: ((count: number) => void) | undefined;
  private readonly underway = new Set<Gauge>();
  private finishedBytes = 0;

  begin(gauge: Gauge): void {
    this.underway.add(gauge);
  }

  end(gauge: Gauge, isWhole: boolean): void {
    if (this.underway.delete(gauge) && isWhole) this.finishedBytes += gauge.size;
  }

  /** Of the downloads that have begun. There is a `total` while some are under way, and all of those have one. */
  get sum(): Gauge {
    let [size, total] = [this.finishedBytes, this.finishedBytes];
    for (const gauge of this.underway) {
      size += gauge.size;
      total += gauge.total ?? Number.NaN;
    }
    return { size, total: total > size ? total : undefined };
  }
}
