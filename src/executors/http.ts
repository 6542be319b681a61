import { setFlagsFromString } from 'node:v8';
import { Agent, type Dispatcher, EnvHttpProxyAgent } from 'undici';
import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { HttpTask, RequestHeaders } from '../job/job.js';
import type { Clock } from '../support/clock.js';
import { UsageError } from '../support/errors.js';
import { ACCEPTED_ENCODINGS } from './decoder.js';
import { Exchange } from './exchange.js';

export interface HttpOptions {
  clock: Clock;
  environment: NodeJS.ProcessEnv;
  userAgent: string;
  insecure?: boolean;
  timeoutMs?: number;
}

const CONNECT_TIMEOUT_MS = 10_000;
const SILENCE_TIMEOUT_MS = 120_000;

/** As in curl, a proxy may be written without its scheme. */
function proxyIn(environment: NodeJS.ProcessEnv, name: string): string {
  const value = environment[name.toLowerCase()] || environment[name] || '';
  const url = value && !value.includes('://') ? `http://${value}` : value;
  if (url && !(/^(https?|socks5?):/.test(url) && URL.canParse(url)))
    throw new UsageError(`${name} is not a proxy's URL. Set it like http://host:3128, or unset it.`);
  return url;
}

function createDispatcher({ environment, insecure, timeoutMs }: HttpOptions): Dispatcher {
  const options = {
    connect: { timeout: CONNECT_TIMEOUT_MS, rejectUnauthorized: insecure ? false : undefined, autoSelectFamily: true },
    // A --timeout is the user's word on how long to wait.
    headersTimeout: timeoutMs ? 0 : SILENCE_TIMEOUT_MS,
    bodyTimeout: timeoutMs ? 0 : SILENCE_TIMEOUT_MS,
  };
  if (!insecure) delete options.connect.rejectUnauthorized;
  const [httpProxy, httpsProxy] = [proxyIn(environment, 'HTTP_PROXY'), proxyIn(environment, 'HTTPS_PROXY')];
  if (!httpProxy && !httpsProxy) return new Agent(options);
  const noProxy = environment.no_proxy ?? environment.NO_PROXY ?? '';
  // Many proxies refuse a tunnel to port 80, so plain HTTP is forwarded, as curl does.
  return new EnvHttpProxyAgent({ ...options, httpProxy, httpsProxy, noProxy, proxyTunnel: false });
}

/** Sends requests over connections that are kept alive. */
export class HttpExecutor {
  private readonly dispatcher: Dispatcher;
  private readonly defaults: RequestHeaders;
  /** Most lists give every request the same headers. */
  private merged: { own?: RequestHeaders; rule?: RequestHeaders; all: RequestHeaders } = { all: {} };

  constructor(private readonly options: HttpOptions) {
    // Optimising undici's WebAssembly parser takes a second of CPU, which a short run would wait for at its exit.
    setFlagsFromString('--liftoff-only');
    this.dispatcher = createDispatcher(options);
    this.defaults = { 'user-agent': options.userAgent, accept: '*/*', 'accept-encoding': ACCEPTED_ENCODINGS };
  }

  run(task: HttpTask, context: AttemptContext): Promise<Attempt> {
    const { relay, origin, method, body } = task;
    const headers = this.headersFor(task, context.ruleHeaders);
    return new Promise((resolve, reject) => {
      const request = {
        origin,
        path: relay?.path ?? task.url.slice(origin.length),
        method,
        // A proxy agent adds the host to the object that it is given.
        headers: this.dispatcher instanceof Agent ? headers : { ...headers },
        body: body === undefined || Buffer.isBuffer(body) ? body : body.open(),
        upgrade: relay?.upgrade,
        // An event stream may be quiet for long.
        bodyTimeout: relay ? 0 : undefined,
      };
      this.dispatcher.dispatch(request, new Exchange(task, headers, context, this.options, resolve, reject));
    });
  }

  private headersFor({ headers: own, relay }: HttpTask, rule: RequestHeaders | undefined): RequestHeaders {
    if (relay) return { ...own, ...rule };
    if (this.merged.own !== own || this.merged.rule !== rule) {
      // As in curl, "Name:" with no value takes a header away.
      const all = Object.entries({ ...this.defaults, ...own, ...rule }).filter(([, value]) => value !== '');
      this.merged = { own, rule, all: Object.fromEntries(all) };
    }
    return this.merged.all;
  }
}
