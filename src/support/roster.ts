export interface Place<T> {
  readonly item: T;
  previous: Place<T> | undefined;
  next: Place<T> | undefined;
}

/**
 * Items in the order of their coming, for where every job comes and goes. A `Set` that is used so leaves a chain of
 * old tables behind, which carries each job into the old heap and doubles the cost of garbage collection.
 */
export class Roster<T> {
  size = 0;
  first: Place<T> | undefined;
  last: Place<T> | undefined;

  add(item: T): Place<T> {
    const place: Place<T> = { item, previous: this.last, next: undefined };
    if (this.last) this.last.next = place;
    else this.first = place;
    this.last = place;
    this.size += 1;
    return place;
  }

  /** Does nothing for a place that has been given up already. */
  remove(place: Place<T> | undefined): void {
    if (!place || (!place.previous && place !== this.first)) return;
    const { previous, next } = place;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    place.previous = undefined;
    place.next = undefined;
    this.size -= 1;
  }

  items(): T[] {
    const items: T[] = [];
    for (let place = this.first; place; place = place.next) items.push(place.item);
    return items;
  }
}
