export interface ListNode<T> {
  readonly item: T;
  previous: ListNode<T> | undefined;
  next: ListNode<T> | undefined;
}

/**
 * A doubly linked list, for collections that every job enters and leaves. A `Set` used that way leaves a chain of old
 * hash tables behind, which moves each job into the old heap and doubles the cost of garbage collection.
 */
export class LinkedList<T> {
  size = 0;
  first: ListNode<T> | undefined;
  last: ListNode<T> | undefined;

  /** Appends an item, and returns the node by which it can be removed. */
  add(item: T): ListNode<T> {
    const node: ListNode<T> = { item, previous: this.last, next: undefined };
    if (this.last) this.last.next = node;
    else this.first = node;
    this.last = node;
    this.size += 1;
    return node;
  }

  /** Does nothing if the node has already been removed. */
  remove(node: ListNode<T> | undefined): void {
    if (!node || (!node.previous && node !== this.first)) return;
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    node.previous = undefined;
    node.next = undefined;
    this.size -= 1;
  }

  items(): T[] {
    const items: T[] = [];
    for (let node = this.first; node; node = node.next) items.push(node.item);
    return items;
  }
}
