import { httpTask } from '../../src/job/http-task.js';
import { Spool } from '../../src/job/spool.js';
import { readBookmark, writeBookmark } from '../../src/pages/bookmark.js';
import { parseNext } from '../../src/pages/next-option.js';
import { Paginator } from '../../src/pages/paginator.js';
import { JsonOutput } from '../../src/picking/json-output.js';
import { valueAt } from '../../src/picking/path.js';
import { BadJobError } from '../../src/support/errors.js';

const MOST_REQUESTS = 100;

/**
 * Walks a listing with no server: `answer` gives each request's body and headers. Gives what would be printed, and the
 * error if it fails. With `resumes`, each page is asked for from a bookmark.
 */
export function walk(answer, { search = '', post, next, select, ignored, resumes } = {}) {
  const task = httpTask(
    post ? 'POST' : 'GET',
    `http://127.0.0.1/list${search}`,
    {},
    post && Buffer.from(JSON.stringify(post)),
  );
  const options = { strategies: next && parseNext(next), select, ignored };
  const printed = [];
  let walker = new Paginator(task, options);
  for (let requests = 1; requests <= MOST_REQUESTS; requests++) {
    const { url, body: sent } = walker.request;
    const { body, headers } = answer({ query: new URL(url).searchParams, body: sent && JSON.parse(sent) });
    const stdout = new Spool();
    stdout.write(Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)));
    try {
      const reading = walker.read(new JsonOutput({ stdout, reply: { status: 200, headers: { ...headers } } }), url);
      if (reading.kind === 'again') continue;
      if (!reading.isBeyond) printed.push(...(select ? (valueAt(body, select) ?? []) : [body]));
      if (!reading.hasMore) return { printed, requests, note: reading.note };
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
      return { printed, requests, error: error.message };
    } finally {
      stdout.discard();
    }
    if (resumes)
      walker = new Paginator(task, options, readBookmark(writeBookmark(walker.position, { task }), { task }));
  }
  throw new Error('the walk never ends');
}
