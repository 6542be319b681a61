// Where a submitted job is asked for, and the request that asks.
import { httpTask, urlInHeader } from '../job/http-task.js';
import { type Fields, type HttpTask, isSafe, type Job, type RequestHeaders, type Task } from '../job/job.js';
import { headerOf } from '../job/job-field.js';
import { modelOf } from '../job/prompt.js';
import { requestFor } from '../pages/page-request.js';
import type { JsonOutput } from '../picking/json-output.js';
import { BadJobError } from '../support/errors.js';
import { HEADER } from '../support/header-prefix.js';

/** The headers that can only be about a job that goes on. They win over the others. */
const MONITOR_HEADERS = ['operation-location', 'azure-asyncoperation'];
const LOCATION_HEADERS = ['location', 'content-location'];
/** The headers that are about the submission itself. */
const SUBMISSION_HEADER = /^(content-|idempotency-key$|if-|range$)/;

/** The address in an answer's headers. With `onlyMonitors`, a header that a finished job may have too is ignored. */
export function addressInHeaders(
  { attempt: { reply } }: JsonOutput,
  base: string,
  onlyMonitors: boolean,
): string | undefined {
  for (const name of onlyMonitors ? MONITOR_HEADERS : [...MONITOR_HEADERS, ...LOCATION_HEADERS]) {
    const [text] = [reply?.headers[name]].flat();
    if (!text) continue;
    const link = urlInHeader(text);
    if (!URL.canParse(link, base)) throw new BadJobError(`its ${name} header is not a URL. Give --poll`);
    return new URL(link, base).href;
  }
  return undefined;
}

/** Whether a job with no address is polled by running it again. */
export function isRepeatable(task: Task): boolean {
  return task.kind !== 'http' || isSafe(task);
}

/** The address that a request implies: where its redirect led, or the resource that it changed. */
export function impliedAddress(own: Task, answered: Task): string | undefined {
  if (answered.kind !== 'http' || isRepeatable(own)) return undefined;
  return answered.method === 'POST' ? undefined : answered.url;
}

/**
 * The request whose origin and headers a job's polls start from. A command has none, so the `-H` headers go to the
 * `origin` that the user typed.
 */
export function homeOf(task: Task, origin: string | undefined, headers: RequestHeaders): HttpTask | undefined {
  if (task.kind !== 'http') return origin === undefined ? undefined : httpTask('GET', origin, headers);
  const kept = Object.entries(task.headers).filter(([name]) => !SUBMISSION_HEADER.test(name));
  return { ...task, method: 'GET', headers: Object.fromEntries(kept), body: undefined };
}

/** A GET of the address. It has the job's credentials only if it goes to the job's own origin. */
export function requestTo(address: string, home: HttpTask | undefined): HttpTask {
  return home ? requestFor(home, { url: address }) : httpTask('GET', address);
}

/** A poll counts under the job's `per=` keys. The job's `cost=` was for its submission, so a poll costs 1. */
export function pollFieldsOf({ task, fields }: Job, costFields: readonly string[]): Fields {
  return {
    get(name: string): string | undefined {
      if (costFields.includes(name)) return '1';
      if (name.startsWith(HEADER)) return headerOf(task, fields, name.slice(HEADER.length));
      return fields.get(name) ?? (name === 'model' && task.kind === 'http' ? modelOf(task) : undefined);
    },
    names: (): string[] => fields.names(),
  };
}
