/** Routes of which this many kinds have had one answer are taken to have it all. The top has more to hide. */
const ENOUGH_KINDS = 3;
const ENOUGH_AT_TOP = 8;
const MOST_BRANCHES = 256;

interface Branch<T> {
  /** That of the latest route through here. */
  answer: T;
  isMixed: boolean;
  next: Map<string, Branch<T>>;
}

function speaksForAll<T>({ isMixed, next }: Branch<T>, depth: number): boolean {
  return !isMixed && next.size >= (depth === 0 ? ENOUGH_AT_TOP : ENOUGH_KINDS);
}

/** Remembers an answer for each route, and answers for a new route as for those that begin like it. */
export class Routes<T> {
  private readonly top: Branch<T>;
  private size = 1;

  constructor(first: T) {
    this.top = { answer: first, isMixed: false, next: new Map() };
  }

  get isMixed(): boolean {
    return this.top.isMixed;
  }

  find(route: readonly string[]): { answer: T; isSure: boolean } {
    let branch = this.top;
    for (const [depth, segment] of route.entries()) {
      const next = branch.next.get(segment);
      if (!next) return { answer: branch.answer, isSure: speaksForAll(branch, depth) || this.size >= MOST_BRANCHES };
      branch = next;
    }
    return { answer: branch.answer, isSure: true };
  }

  learn(route: readonly string[], answer: T): void {
    let branch: Branch<T> | undefined = this.top;
    for (let depth = 0; branch; depth++) {
      branch.isMixed ||= branch.answer !== answer && branch.next.size > 0;
      branch.answer = answer;
      const segment = route[depth];
      if (segment === undefined) return;
      if (!branch.next.has(segment) && !speaksForAll(branch, depth) && this.size < MOST_BRANCHES) {
        branch.next.set(segment, { answer, isMixed: false, next: new Map() });
        this.size += 1;
      }
      branch = branch.next.get(segment);
    }
  }

  /** Up to `most` of the routes that have this answer. */
  routesTo(answer: T, most: number): string[][] {
    const found: string[][] = [];
    const walk = (branch: Branch<T>, route: string[]): void => {
      if (branch.next.size === 0 && branch.answer === answer && found.length < most) found.push(route);
      for (const [segment, next] of branch.next) walk(next, [...route, segment]);
    };
    walk(this.top, []);
    return found;
  }
}
