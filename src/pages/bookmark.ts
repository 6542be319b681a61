import { unescaped } from '../job/http-task.js';
import type { Job } from '../job/job.js';
import { secretsOf, secretsOfJob } from '../job/task-secrets.js';
import { runSecrets } from '../support/run-secrets.js';
import { hideValues, queryKeysIn } from '../support/secrets.js';
import type { PageRequest } from './page-request.js';
import type { PaginatorState } from './paginator.js';

/**
 * The saved state of an unfinished paginated job, for `--resume`. `bytes` is how much of its output file is written.
 */
export interface Bookmark extends PaginatorState {
  bytes?: number;
}

/**
 * The forms in which a server may quote the job's credentials. Stored bookmarks refer to them by index, so add new
 * forms at the end.
 */
function spellingsOf(job: Job): string[] {
  return [...secretsOf(job.task).map((secret) => secret.replace(/^\w+ +/, '')), ...(job.secrets ?? [])].flatMap(
    (secret) => [secret, encodeURIComponent(secret)],
  );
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

/**
 * Serialises a bookmark as one line of ASCII, with each credential replaced by its index. Returns undefined if the
 * server quoted a credential in a form that could not be restored.
 */
export function writeBookmark(bookmark: Bookmark, job: Job): string | undefined {
  const spellings = spellingsOf(job);
  const hide = (text: string): string =>
    spellings.reduce(
      (safe, secret, index) => (secret.length < 4 ? safe : safe.replaceAll(secret, `\0${index}\0`)),
      text,
    );
  const turns = bookmark.turns.map((request) => mapText(withoutKeys(request), hide));
  const secrets = secretsOfJob(job);
  const keys = bookmark.keys?.map((key) => hideValues(key, secrets));
  const line = runSecrets.seal(JSON.stringify({ ...bookmark, turns, keys }));
  const exposed = `${line} ${unescaped(line)}`;
  if (hideValues(exposed, secrets) !== exposed) return undefined;
  return line.replace(/[^ -~]/g, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Parses a bookmark and restores its credentials. Returns undefined if it is damaged, and the job then starts over. */
export function readBookmark(text: string, job: Job): Bookmark | undefined {
  const spellings = spellingsOf(job);
  const show = (hidden: string): string =>
    hidden
      .split('\0')
      .map((part, index) => (index % 2 ? spellings[Number(part)] : part))
      .join('');
  try {
    const bookmark: Bookmark = JSON.parse(runSecrets.unseal(text));
    return bookmark.pages > 0 && bookmark.turns.length > 0
      ? { ...bookmark, turns: bookmark.turns.map((request) => mapText(request, show)) }
      : undefined;
  } catch {
    return undefined;
  }
}
