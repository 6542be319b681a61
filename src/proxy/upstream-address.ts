import type { ResponseHead } from '../job/job.js';

type Headers = ResponseHead['headers'];

/** The first `length` characters of a URL are to become `text`. */
export interface Swap {
  length: number;
  text: string;
}

/** A link's target, or a parameter's quoted text, which may look like one. */
const LINK_PART = /"(?:[^"\\]|\\.)*"|<([^<>]*)>/g;
/** More than a host's name and port. */
const LONGEST_MENTION = 300;

/** The upstream's address in what it sends back. A client that follows it would go round the limit. */
export class UpstreamAddress {
  private readonly atStart: RegExp;
  private readonly anywhere: RegExp;
  private isMentioned = false;

  /** `onMention` is called once, for the first that is left as it is. */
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

  /** Nothing for another host's URL, or for one outside the base path, which the proxy can't reach. */
  swapIn(url: string, ownOrigin: string): Swap | undefined {
    const origin = this.atStart.exec(url)?.[0] ?? '';
    if (!origin && !this.basePath) return undefined;
    const length = origin.length + this.basePath.length;
    const rest = url.slice(length);
    if (!url.startsWith(this.basePath, origin.length) || /^[^/?#]/.test(rest)) return undefined;
    // A path that is left with two slashes in front would name a host.
    const text = origin || /^\/[/\\]/.test(rest) ? ownOrigin : '';
    return { length, text: this.basePath && !rest.startsWith('/') ? `${text}/` : text };
  }

  /** Only the URLs change: clients match the rest of a `Link` as text, down to its quotes. */
  rewriteHeaders(headers: Headers, ownOrigin: string): Headers {
    const inUrl = (url: string): string => {
      const swap = this.swapIn(url, ownOrigin);
      if (!swap) this.noteText(url);
      return swap ? swap.text + url.slice(swap.length) : url;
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

  /** Gives a function to show one body to, chunk by chunk. */
  watcher(): (chunk: Buffer) => void {
    let tail = '';
    return (chunk: Buffer): void => {
      if (this.isMentioned) return;
      const text = tail + chunk.toString('latin1');
      this.noteText(text);
      tail = text.slice(-LONGEST_MENTION);
    };
  }

  private noteText(text: string): void {
    if (this.isMentioned || !this.anywhere.test(text)) return;
    this.isMentioned = true;
    this.onMention();
  }
}
