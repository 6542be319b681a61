import type { Task } from '../../job/job.js';
import { pathOf } from '../../job/job-field.js';
import { modelOf } from '../../job/prompt.js';
import { hideValues } from '../../support/secrets.js';

/** The properties of a request by which a server may choose the quota to charge. */
export interface QuotaKey {
  /**
   * The credential's identity, plus the language model or Discord channel if the request names one. It is safe to
   * store.
   */
  readonly party: string;
  /** The first segments of the path, with `*` for each id, followed by the method. */
  route(): readonly string[];
}

const MAX_SEGMENTS = 5;
const MAX_SEGMENT = 40;
/** Discord keeps a separate copy of each bucket for each channel, guild and webhook. */
const MAJOR_ID = /\/(?:channels|guilds|webhooks)\/\d+/;
const ID = /\d/;
const VERSION = /^(v\d+(\.\d+)?\w{0,8}|\d(\.\d)?)$/;

const NO_QUOTA_KEY: QuotaKey = { party: '', route: (): string[] => [] };

function shapeOf(segment: string, index: number, all: string[]): string {
  const isVersion = index < all.length - 1 && VERSION.test(segment);
  return (ID.test(segment) && !isVersion) || segment.length > MAX_SEGMENT ? '*' : segment;
}

/** The quota key of a task. `credential` identifies who is asking, and must not be the secret itself. */
export function quotaKeyOf(task: Task, credential: string): QuotaKey {
  if (task.kind !== 'http') return NO_QUOTA_KEY;
  const subject = modelOf(task) ?? MAJOR_ID.exec(task.url)?.[0];
  let route: string[] | undefined;
  return {
    party: subject === undefined ? credential : `${credential} ${subject.slice(0, 100)}`,
    route(): string[] {
      route ??= [
        // Routes are written to the shared store, so secrets in the path are hidden.
        ...hideValues(pathOf(task.url, task.origin), task.secrets)
          .split('/')
          .slice(1, MAX_SEGMENTS + 1)
          .map(shapeOf),
        task.method,
      ];
      return route;
    },
  };
}
