import type { Task } from '../../job/job.js';
import { pathOf } from '../../job/job-field.js';
import { modelOf } from '../../job/prompt.js';
import { hideValues } from '../../support/secrets.js';

/** What a server may tell a request's quota by. */
export interface Likeness {
  /** Who asks, and of which model or channel. It is safe to store. */
  readonly party: string;
  /** The start of its path, with `*` for an id, and then its method. */
  route(): readonly string[];
}

const MOST_SEGMENTS = 5;
const LONGEST_SEGMENT = 40;
/** Discord keeps each bucket once for each of these. */
const MAJOR_ID = /\/(?:channels|guilds|webhooks)\/\d+/;
const ID = /\d/;
const VERSION = /^(v\d+(\.\d+)?\w{0,8}|\d(\.\d)?)$/;

const NO_LIKENESS: Likeness = { party: '', route: (): string[] => [] };

function shapeOf(segment: string, index: number, all: string[]): string {
  const isVersion = index < all.length - 1 && VERSION.test(segment);
  return (ID.test(segment) && !isVersion) || segment.length > LONGEST_SEGMENT ? '*' : segment;
}

export function likenessOf(task: Task, credential: string): Likeness {
  if (task.kind !== 'http') return NO_LIKENESS;
  const of = modelOf(task) ?? MAJOR_ID.exec(task.url)?.[0];
  let route: string[] | undefined;
  return {
    party: of === undefined ? credential : `${credential} ${of.slice(0, 100)}`,
    route(): string[] {
      route ??= [
        // Routes are stored.
        ...hideValues(pathOf(task.url, task.origin), task.secrets)
          .split('/')
          .slice(1, MOST_SEGMENTS + 1)
          .map(shapeOf),
        task.method,
      ];
      return route;
    },
  };
}
