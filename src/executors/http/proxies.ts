import { BlockList, isIP } from 'node:net';
import { basicCredentials } from '../../job/http-task.js';
import { UsageError } from '../../support/errors.js';

const SCHEME = /^(https?|socks(4a?|5h?)?):/;

function variable(environment: NodeJS.ProcessEnv, name: string): string {
  return environment[name.toLowerCase()] || environment[name] || '';
}

/** As in curl, a proxy may be written without its scheme. */
function proxyIn(environment: NodeJS.ProcessEnv, name: string): URL | undefined {
  const value = variable(environment, name);
  if (!value) return undefined;
  const url = value.includes('://') ? value : `http://${value}`;
  if (!(SCHEME.test(url) && URL.canParse(url)))
    throw new UsageError(`${name} is not a proxy's URL. Set it like http://host:3128, or unset it.`);
  return new URL(url);
}

/** A URL's host name, without the brackets of an IPv6 address. */
export function bareHost({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

export function portOf({ port, protocol }: URL): number {
  return Number(port) || (protocol === 'https:' ? 443 : protocol === 'http:' ? 80 : 1080);
}

function isInNetwork(host: string, network: string, bits: number | undefined): boolean {
  const version = isIP(network);
  const width = version === 4 ? 32 : 128;
  if (version !== isIP(host) || (bits ?? width) > width) return false;
  const list = new BlockList();
  const family = version === 4 ? 'ipv4' : 'ipv6';
  list.addSubnet(network, bits ?? width, family);
  return list.check(host, family);
}

/** An entry of `no_proxy` is `*`, an address, a network, or a domain with its subdomains. It may name a port. */
function exempts(entry: string, target: URL): boolean {
  if (entry === '*') return true;
  const [, address = '', bits] = /^(.*?)(?:\/(\d{1,3}))?$/.exec(entry) ?? [];
  const [, written = address, port] = isIP(address) ? [] : (/^(.*):(\d+)$/.exec(address) ?? []);
  if (port !== undefined && Number(port) !== portOf(target)) return false;
  const name = written.replace(/^\[|\]$|^\*?\.|\.$/g, '');
  const host = bareHost(target).replace(/\.$/, '');
  if (isIP(name)) return isInNetwork(host, name, bits === undefined ? undefined : Number(bits));
  return host === name || host.endsWith(`.${name}`);
}

/** Returns a function that chooses the proxy for a server, from the same environment variables that curl reads. */
export function proxyChooser(environment: NodeJS.ProcessEnv): (target: URL) => URL | undefined {
  const [http, https] = [proxyIn(environment, 'HTTP_PROXY'), proxyIn(environment, 'HTTPS_PROXY')];
  const all = http && https ? undefined : proxyIn(environment, 'ALL_PROXY');
  const exempt = variable(environment, 'NO_PROXY')
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  return (target: URL): URL | undefined => {
    const proxy = target.protocol === 'https:' ? (https ?? all ?? http) : (http ?? all);
    return proxy && !exempt.some((entry) => exempts(entry, target)) ? proxy : undefined;
  };
}

export function proxyHeaders({ username, password }: URL): Record<string, string> {
  return username || password ? { 'proxy-authorization': basicCredentials(username, password) } : {};
}
