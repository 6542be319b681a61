import type { HttpTask } from '../job/job.js';
import { secretsOf } from '../job/task-secrets.js';
import { queryKeysIn } from '../support/secrets.js';
import type { Turn } from './turn.js';
import type { Position } from './walk.js';

/** What a journal keeps of an unfinished job with pages. `bytes` is how much of its file is written. */
export interface Bookmark extends Position {
  bytes?: number;
}

/** The forms in which a server may quote the job's credentials, in an order that is the same on every run. */
function spellingsOf(task: HttpTask): string[] {
  return secretsOf(task)
    .map((secret) => secret.replace(/^\w+ +/, ''))
    .flatMap((secret) => [secret, encodeURIComponent(secret)]);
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

/** One line of ASCII, with a number in the place of each credential. */
export function writeBookmark(bookmark: Bookmark, task: HttpTask): string {
  const spellings = spellingsOf(task);
  const hide = (text: string): string =>
    spellings.reduce(
      (safe, secret, index) => (secret.length < 4 ? safe : safe.replaceAll(secret, `\0${index}\0`)),
      text,
    );
  const turns = bookmark.turns.map((turn) => mapText(withoutKeys(turn), hide));
  return JSON.stringify({ ...bookmark, turns }).replace(
    /[^ -~]/g,
    (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Nothing for one that is damaged: the job then starts over. */
export function readBookmark(text: string, task: HttpTask): Bookmark | undefined {
  const spellings = spellingsOf(task);
  const show = (hidden: string): string =>
    hidden
      .split('\0')
      .map((part, index) => (index % 2 ? spellings[Number(part)] : part))
      .join('');
  try {
    const bookmark: Bookmark = JSON.parse(text);
    return bookmark.pages > 0 && bookmark.turns.length > 0
      ? { ...bookmark, turns: bookmark.turns.map((turn) => mapText(turn, show)) }
      : undefined;
  } catch {
    return undefined;
  }
}
