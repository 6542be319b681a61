import type { Attempt } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders } from '../../job/job.js';

/** As in browsers. */
const LONGEST_COOKIE = 4096;

/** Hands the cookies that a redirect set to its next hop. They leave the reply, which a record may show. */
export function passOnCookies(task: HttpTask, attempt: Attempt): Attempt | Promise<Attempt> {
  const { redirect, reply } = attempt;
  if (!redirect || reply?.headers['set-cookie'] === undefined) return attempt;
  const { 'set-cookie': lines, ...others } = reply.headers;
  reply.headers = others;
  // Its list of public suffixes is slow to load.
  return import('tough-cookie').then(({ CookieJar }): Attempt => {
    redirect.cookies ??= new CookieJar();
    for (const line of [lines].flat())
      if (line.replace(/;.*/s, '').length <= LONGEST_COOKIE)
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

/** Adds a hop's cookies to the user's own. Of two with one name, the server's is the newer. */
export function withCookies(headers: RequestHeaders, { cookies, url }: HttpTask): RequestHeaders {
  if (!cookies) return headers;
  const set = pairsIn(cookies.getCookieStringSync(url));
  if (set.length === 0) return headers;
  const names = new Set(set.map(nameOf));
  const own = pairsIn(headers.cookie).filter((pair) => !names.has(nameOf(pair)));
  return { ...headers, cookie: [...own, ...set].join('; ') };
}
