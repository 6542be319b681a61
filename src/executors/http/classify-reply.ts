import { STATUS_CODES } from 'node:http';
import type { Attempt, Reply } from '../../job/attempt.js';
import { redirected } from '../../job/http-task.js';
import type { HttpTask, RequestHeaders } from '../../job/job.js';
import type { Spool } from '../../job/spool.js';
import { cookieValuesIn, secretsOf } from '../../job/task-secrets.js';
import { headerText } from '../../servers/signals/header-values.js';
import { BadJobError } from '../../support/errors.js';
import { hideValues, redact } from '../../support/secrets.js';
import { printable, shorten } from '../../support/text.js';
import { tlsAdviceInPage } from './tls-faults.js';

const REDIRECTS = [301, 302, 303, 307, 308];
const QUOTED_CHARACTERS = 200;

function statusText(status: number): string {
  return `HTTP ${status} ${STATUS_CODES[status] ?? ''}`.trim();
}

/**
 * Classifies a complete response as an error, a redirect or a success (undefined). `headers` are the request's headers
 * as they were sent.
 */
export function classifyReply(
  task: HttpTask,
  headers: RequestHeaders,
  reply: Reply,
  body: Spool | undefined,
): Partial<Attempt> | undefined {
  const { status } = reply;
  if (status >= 400) {
    const secrets = [...secretsOf({ ...task, headers }), ...cookieValuesIn(headers.cookie)];
    const text = redact(body?.excerpt().slice(0, 4096) ?? '', secrets);
    // Hide secrets again: cutting the excerpt may have split a long token, so that it was not found whole.
    const quoted =
      tlsAdviceInPage(status, text) ?? hideValues(shorten(printable(text).trim(), QUOTED_CHARACTERS), secrets);
    return { error: `${statusText(status)}${quoted && `: ${quoted}`}` };
  }
  if (task.relay) return undefined;
  if (status === 206 && headers.range === undefined && !isWholeRange(reply))
    return { error: `${statusText(status)}: only a part came, and all was asked for`, fault: 'final' };
  if (!REDIRECTS.includes(status)) return undefined;
  const [location] = [reply.headers.location].flat();
  if (!location) return { error: `${statusText(status)}, with no Location to follow`, fault: 'final' };
  try {
    return { redirect: redirected(task, status, location) };
  } catch (error) {
    if (!(error instanceof BadJobError)) throw error;
    return { error: `can't follow the redirect: ${error.message}`, fault: 'final' };
  }
}

/** Whether a 206 holds the whole body. A range not in bytes passes, as some APIs send a page of items with 206. */
function isWholeRange({ headers }: Reply): boolean {
  const [, first, last, size] = /^bytes (\d+)-(\d+)\/(\d+|\*)/.exec(headerText(headers, 'content-range') ?? '') ?? [];
  return first === undefined || (first === '0' && Number(last) + 1 === Number(size));
}
