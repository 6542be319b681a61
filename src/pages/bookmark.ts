import type { Job } from '../job/job.js';
import { readLine, writeLine } from '../job/stored-line.js';
import { secretsOfJob } from '../job/task-secrets.js';
import { hideValues, queryKeysIn } from '../support/secrets.js';
import type { PageRequest } from './page-request.js';
import type { PaginatorState } from './paginator.js';

/**
 * The saved state of an unfinished paginated job, for `--resume`. `bytes` is how much of its output file is written.
 */
export interface Bookmark extends PaginatorState {
  bytes?: number;
}

function mapText(request: PageRequest, change: (text: string) => string): PageRequest {
  return 'url' in request ? { url: change(request.url) } : { ...request, json: change(request.json) };
}

/** Removes credentials from a link. The job's own API key is added again when the link is followed. */
function withoutKeys(request: PageRequest): PageRequest {
  if (!('url' in request)) return request;
  const url = new URL(request.url);
  [url.username, url.password] = ['', ''];
  url.search = url.search
    .slice(1)
    .split('&')
    .filter((pair) => queryKeysIn(`?${pair}`.replace(/^\?(key|token)=/i, '?=')).length === 0)
    .join('&');
  return { url: url.href };
}

/** Undefined if the server quoted a credential in a form that could not be restored. */
export function writeBookmark(bookmark: Bookmark, job: Job): string | undefined {
  return writeLine(job, (hide) => ({
    ...bookmark,
    turns: bookmark.turns.map((request) => mapText(withoutKeys(request), hide)),
    keys: bookmark.keys?.map((key) => hideValues(key, secretsOfJob(job))),
  }));
}

/** Returns undefined if the bookmark is damaged, and the job then starts over. */
export function readBookmark(text: string, job: Job): Bookmark | undefined {
  return readLine<Bookmark>(text, job, (bookmark, show) =>
    bookmark.pages > 0 && bookmark.turns.length > 0
      ? { ...bookmark, turns: bookmark.turns.map((request) => mapText(request, show)) }
      : undefined,
  );
}
