import type { ResponseHead } from '../job/job.js';

type Headers = ResponseHead['headers'];

/** The first `length` characters of a URL are to become `text`. */
export interface PrefixChange {
  length: number;
  text: string;
}

/** In a Link header: a URL in angle brackets, or a quoted parameter, which is matched only so as to skip it. */
const LINK_PART = /"(?:[^"\\]|\\.)*"|<([^<>]*)>/g;
/** Longer than any host name and port. This much of a chunk is kept, to find an address that spans two chunks. */
const MAX_MENTION = 300;

/** Finds the upstream's address in responses and rewrites it, since a client that followed it would bypass the limit. */
export class UpstreamAddress {
  private readonly atStart: RegExp;
  private readonly anywhere: RegExp;
  private isMentioned = false;

  /** `onMention` is called once, the first time that the address is seen where it is not rewritten. */
  constructor(
    origin: string,
    private readonly basePath: string,
    private readonly onMention: () => void,
  ) {
    const { protocol, hostname, port } = new URL(origin);
    const usualPort = `(?::${protocol === 'https:' ? 443 : 80})?`;
    const host = `${hostname.replace(/\W/g, '\\$&')}${port ? `:${port}` : usualPort}`;
    this.atStart = new RegExp(`^(?:${protocol})?//${host}(?=[/?#]|$)`, 'i');
    this.anywhere = new RegExp(`/\\\\?/${host}(?![\\w-]|[.:]\\w)`, 'i');
  }

  get isWatching(): boolean {
    return !this.isMentioned;
  }

  /**
   * How to make a URL lead to the proxy. Undefined for another host's URL, or for one outside the upstream's base path.
   */
  prefixChangeFor(url: string, ownOrigin: string): PrefixChange | undefined {
    const origin = this.atStart.exec(url)?.[0] ?? '';
    if (!origin && !this.basePath) return undefined;
    const length = origin.length + this.basePath.length;
    const rest = url.slice(length);
    if (!url.startsWith(this.basePath, origin.length) || /^[^/?#]/.test(rest)) return undefined;
    // A path that is left with two slashes in front would name a host.
    const text = origin || /^\/[/\\]/.test(rest) ? ownOrigin : '';
    return { length, text: this.basePath && !rest.startsWith('/') ? `${text}/` : text };
  }

  /** Rewrites the URLs in Link and Location. All else stays byte for byte, since clients match a Link header as text. */
  rewriteHeaders(headers: Headers, ownOrigin: string): Headers {
    const inUrl = (url: string): string => {
      const change = this.prefixChangeFor(url, ownOrigin);
      if (!change) this.noteText(url);
      return change ? change.text + url.slice(change.length) : url;
    };
    const inLinks = (links: string): string =>
      links.replace(LINK_PART, (part: string, url?: string): string => (url ? `<${inUrl(url)}>` : part));
    const { link, location } = headers;
    return {
      ...headers,
      ...(link && { link: [link].flat().map(inLinks) }),
      ...(location && { location: [location].flat().map(inUrl) }),
    };
  }

  /** Returns a function that searches one body, chunk by chunk, for the upstream's address. */
  watcher(): (chunk: Buffer) => void {
    let tail = '';
    return (chunk: Buffer): void => {
      if (this.isMentioned) return;
      const text = tail + chunk.toString('latin1');
      this.noteText(text);
      tail = text.slice(-MAX_MENTION);
    };
  }

  private noteText(text: string): void {
    if (this.isMentioned || !this.anywhere.test(text)) return;
    this.isMentioned = true;
    this.onMention();
  }
}
