import type { Attempt } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders } from '../../job/job.js';

/** The same limit as in browsers. */
const MAX_COOKIE_LENGTH = 4096;

/**
 * Passes the cookies that a redirect set on to the next request. They are removed from the reply, because a record may
 * show its headers.
 */
export function passOnCookies(task: HttpTask, attempt: Attempt): Attempt | Promise<Attempt> {
  const { redirect, reply } = attempt;
  if (!redirect || reply?.headers['set-cookie'] === undefined) return attempt;
  const { 'set-cookie': lines, ...others } = reply.headers;
  reply.headers = others;
  // Imported on demand, as tough-cookie's list of public suffixes is slow to load.
  return import('tough-cookie').then(({ CookieJar }): Attempt => {
    redirect.cookies ??= new CookieJar();
    for (const line of [lines].flat())
      if (line.replace(/;.*/s, '').length <= MAX_COOKIE_LENGTH)
        redirect.cookies.setCookieSync(line, task.url, { ignoreError: true });
    return attempt;
  });
}

function pairsIn(header: string | string[] | undefined): string[] {
  return [header ?? []]
    .flat()
    .flatMap((line) => line.split(';'))
    .map((pair) => pair.trim())
    .filter(Boolean);
}

function nameOf(pair: string): string {
  return pair.replace(/\s*=.*/s, '');
}

/** Adds the cookies set by earlier redirects to the user's own. If both have a name, the server's newer value wins. */
export function withCookies(headers: RequestHeaders, { cookies, url }: HttpTask): RequestHeaders {
  if (!cookies) return headers;
  const set = pairsIn(cookies.getCookieStringSync(url));
  if (set.length === 0) return headers;
  const names = new Set(set.map(nameOf));
  const own = pairsIn(headers.cookie).filter((pair) => !names.has(nameOf(pair)));
  return { ...headers, cookie: [...own, ...set].join('; ') };
}
