import { unescaped } from '../job/http-task.js';
import type { Job } from '../job/job.js';
import { secretsOf, secretsOfJob } from '../job/task-secrets.js';
import { runSecrets } from '../support/run-secrets.js';
import { hideValues, queryKeysIn } from '../support/secrets.js';
import type { Turn } from './turn.js';
import type { Position } from './walk.js';

/** What a journal keeps of an unfinished job with pages. `bytes` is how much of its file is written. */
export interface Bookmark extends Position {
  bytes?: number;
}

/**
 * The forms in which a server may quote the job's credentials. Bookmarks refer to them by their place in this list, so
 * new forms go at its end.
 */
function spellingsOf(job: Job): string[] {
  return [...secretsOf(job.task).map((secret) => secret.replace(/^\w+ +/, '')), ...(job.secrets ?? [])].flatMap(
    (secret) => [secret, encodeURIComponent(secret)],
  );
}

function mapText(turn: Turn, change: (text: string) => string): Turn {
  return 'url' in turn ? { url: change(turn.url) } : { ...turn, json: change(turn.json) };
}

/** A link may quote an API key. The job's own is added again when the link is followed. */
function withoutKeys(turn: Turn): Turn {
  if (!('url' in turn)) return turn;
  const url = new URL(turn.url);
  [url.username, url.password] = ['', ''];
  url.search = url.search
    .slice(1)
    .split('&')
    .filter((pair) => queryKeysIn(`?${pair}`.replace(/^\?(key|token)=/i, '?=')).length === 0)
    .join('&');
  return { url: url.href };
}

/**
 * One line of ASCII, with a number in the place of each credential. Nothing if the server has quoted one in a form that
 * could not be put back.
 */
export function writeBookmark(bookmark: Bookmark, job: Job): string | undefined {
  const spellings = spellingsOf(job);
  const hide = (text: string): string =>
    spellings.reduce(
      (safe, secret, index) => (secret.length < 4 ? safe : safe.replaceAll(secret, `\0${index}\0`)),
      text,
    );
  const turns = bookmark.turns.map((turn) => mapText(withoutKeys(turn), hide));
  const secrets = secretsOfJob(job);
  const keys = bookmark.keys?.map((key) => hideValues(key, secrets));
  const line = runSecrets.seal(JSON.stringify({ ...bookmark, turns, keys }));
  const exposed = `${line} ${unescaped(line)}`;
  if (hideValues(exposed, secrets) !== exposed) return undefined;
  return line.replace(/[^ -~]/g, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Nothing for one that is damaged: the job then starts over. */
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
      ? { ...bookmark, turns: bookmark.turns.map((turn) => mapText(turn, show)) }
      : undefined;
  } catch {
    return undefined;
  }
}
