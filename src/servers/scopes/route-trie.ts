/** Once this many children of a node have the same value, all further children are assumed to have it too. */
const ENOUGH_CHILDREN = 3;
/** The root needs more children than other nodes, since more different routes lie below it. */
const ENOUGH_AT_ROOT = 8;
const MAX_BRANCHES = 256;

interface Branch<T> {
  /** The value of the latest route that passed through this node. */
  value: T;
  /** Whether routes through this node have had different values. */
  isMixed: boolean;
  next: Map<string, Branch<T>>;
}

function isUniform<T>({ isMixed, next }: Branch<T>, depth: number): boolean {
  return !isMixed && next.size >= (depth === 0 ? ENOUGH_AT_ROOT : ENOUGH_CHILDREN);
}

/**
 * A bounded trie that maps routes (lists of path segments) to values. An unknown route gets the value of the longest
 * known prefix.
 */
export class RouteTrie<T> {
  private readonly root: Branch<T>;
  private size = 1;

  constructor(first: T) {
    this.root = { value: first, isMixed: false, next: new Map() };
  }

  get isMixed(): boolean {
    return this.root.isMixed;
  }

  /** The route's value. `isSure` is false if the value is only a guess from a prefix. */
  find(route: readonly string[]): { value: T; isSure: boolean } {
    let branch = this.root;
    for (const [depth, segment] of route.entries()) {
      const next = branch.next.get(segment);
      if (!next) return { value: branch.value, isSure: isUniform(branch, depth) || this.size >= MAX_BRANCHES };
      branch = next;
    }
    return { value: branch.value, isSure: true };
  }

  learn(route: readonly string[], value: T): void {
    let branch: Branch<T> | undefined = this.root;
    for (let depth = 0; branch; depth++) {
      branch.isMixed ||= branch.value !== value && branch.next.size > 0;
      branch.value = value;
      const segment = route[depth];
      if (segment === undefined) return;
      if (!branch.next.has(segment) && !isUniform(branch, depth) && this.size < MAX_BRANCHES) {
        branch.next.set(segment, { value, isMixed: false, next: new Map() });
        this.size += 1;
      }
      branch = branch.next.get(segment);
    }
  }

  /** Up to `most` of the known routes that have this value. */
  routesTo(value: T, most: number): string[][] {
    const found: string[][] = [];
    const walk = (branch: Branch<T>, route: string[]): void => {
      if (branch.next.size === 0 && branch.value === value && found.length < most) found.push(route);
      for (const [segment, next] of branch.next) walk(next, [...route, segment]);
    };
    walk(this.root, []);
    return found;
  }
}
