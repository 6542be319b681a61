// The body of a request that was given to `limiter.fetch`, and whether it can be sent again.
import type { StreamedBody } from '../job/job.js';

export interface FetchBody {
  /** What the engine is told: the bytes, so that it can read a prompt, or else only whether it can be resent. */
  described: Buffer | StreamedBody;
  /** What `fetch` is given. */
  content: RequestInit['body'];
  /** Set for a form, which gets a new boundary, and so a new Content-Type, each time that it is sent. */
  isForm?: boolean;
}

function ofBytes(bytes: ArrayBuffer): FetchBody {
  const content = Buffer.from(bytes);
  return { described: content, content };
}

function unread(content: RequestInit['body'], replayable: boolean): FetchBody {
  const open = (): never => {
    throw new Error("only fetch reads a fetch call's body");
  };
  return { described: { replayable, open }, content, isForm: content instanceof FormData };
}

/** The caller may change its form while the request waits. */
function copyOf(form: FormData): FormData {
  const copy = new FormData();
  form.forEach((value, name) => void copy.append(name, value));
  return copy;
}

/**
 * Takes the body out of a `Request`, unless it was made from a stream. The standard has no test for that, but forbids a
 * stream in the mode `no-cors`.
 */
function takeUnlessStream(request: Request): Request | undefined {
  try {
    return new Request(request, { method: 'POST', mode: 'no-cors' });
  } catch {
    return undefined;
  }
}

/** `given` is the `body` of the call's options. Files and streams are left unread. */
export async function bodyOf(request: Request, given: RequestInit['body']): Promise<FetchBody | undefined> {
  if (request.body === null) return undefined;
  const kind = Object.prototype.toString.call(given);
  if (kind === '[object FormData]') return unread(copyOf(given as FormData), true);
  if (kind === '[object Blob]' || kind === '[object File]') return unread(given, true);
  const whole = takeUnlessStream(request);
  return whole ? ofBytes(await whole.arrayBuffer()) : unread(request.body, false);
}
