import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import type { Send } from '../../engine/send.js';
import { collectHeaders, httpTask } from '../../job/http-task.js';
import type { Job } from '../../job/job.js';
import type { Result } from '../../job/result.js';
import { cachedSend } from '../../proxy/cached-send.js';
import { isLoopback } from '../../proxy/client-address.js';
import { ProxyRequests } from '../../proxy/requests.js';
import { ProxyServer } from '../../proxy/server.js';
import { UsageError } from '../../support/errors.js';
import { hasAuthCommand } from '../auth.js';
import { cacheFor } from '../cache.js';
import { executorsFor } from '../executors.js';
import type { Invocation } from '../invocation.js';
import { reportFor, Session } from '../session.js';
import { stopOnSignals, TERM_GRACE_MS } from '../signals.js';

/**
 * With `--on-limit` the proxy is a guard, which enforces the limit in front of a service. It then needs no safety margin,
 * and one client's failures must never slow another client.
 */
const GUARD_DEFAULTS: Partial<Settings> = { jobs: Number.POSITIVE_INFINITY, retries: 0, adapt: false, margin: 0 };
/** How long waiting requests are still served after a signal. The rest of SIGTERM's grace is for sending them a 503. */
const DRAIN_MS = TERM_GRACE_MS - 500;

const REQUEST_FIELD = /^(ip|host|origin|url|path|method|model|header:.+)$/;

/** `throttle proxy`: passes clients' requests on to one upstream under the limits, until a signal stops it. */
export async function proxy(given: Invocation): Promise<number> {
  const isGuard = given.settings.onLimit !== undefined;
  const settings: Settings = { ...(isGuard ? GUARD_DEFAULTS : {}), ...given.settings };
  const invocation = { ...given, settings };
  const { listen = { host: '127.0.0.1', port: 8080 }, message, trustProxy = 0 } = settings;
  if (!settings.upstream)
    throw new UsageError(
      'there is no upstream. Give the service to stand in front of: --upstream https://api.example.com',
    );
  for (const { per, cost, text } of [...settings.limits, ...settings.rules.flatMap(({ limits }) => limits)]) {
    if (
      !REQUEST_FIELD.test(per ?? 'ip') ||
      (typeof cost === 'string' && !/^(header:|(|input_|output_|max_)tokens$)/.test(cost))
    ) {
      throw new UsageError(
        `the limit ${text} needs a field that no request has. Use per=ip, per=path, per=method, per=model, per=header:NAME, cost=tokens or cost=header:NAME.`,
      );
    }
  }
  const upstream = httpTask('GET', settings.upstream.href, collectHeaders(settings.header ?? []));
  const signsIn = hasAuthCommand(settings);
  const addsHeaders =
    signsIn ||
    settings.cert !== undefined ||
    Object.keys(upstream.headers).length > 0 ||
    settings.rules.some(({ headers }) => headers);
  if (addsHeaders && !isLoopback(listen.host) && !settings.allowRemote) {
    throw new UsageError(
      `the proxy adds your ${settings.cert ? 'credentials' : 'headers'} to every request, so anyone who reaches ${listen.host} could use them. Listen on 127.0.0.1, or add --allow-remote.`,
    );
  }

  const cache = await cacheFor(invocation);
  const report = await reportFor(invocation, 'proxy');
  const executors = executorsFor(invocation);
  await executors.loadHttp();
  const ignoresRefusals = isGuard && settings.retries === 0 && !settings.adapt;
  const session = await Session.open(invocation, {
    execute: executors.execute,
    callersWait: true,
    ignoresRefusals,
    report,
    servesClients: true,
  });
  const { engine, progress, reporter, console } = session;
  const send: Send = (job, options) => engine.send(job, options);
  const requests = new ProxyRequests({
    engine,
    send: cache ? cachedSend(cache, send, () => engine.snapshot().isStopped) : send,
    clock: progress.clock,
    retryOn: settings.retryOn,
    hasRules: settings.rules.length > 0,
    mayResend: settings.retries !== 0 || signsIn,
    countsAtOnce: isGuard && settings.margin === 0,
    upstream,
    isGuard,
    message,
    readsPrompts:
      [...settings.limits, ...settings.rules.flatMap(({ limits }) => limits)].some(
        ({ per, cost }) => per === 'model' || /^\w*tokens$/.test(String(cost)),
      ) || settings.rules.some(({ match }) => match.field?.model),
    inspectsFailures: !ignoresRefusals || addsHeaders,
    trustedHops: trustProxy,
    ownHost: addsHeaders ? listen.host : undefined,
    onMention(): void {
      if (!settings.quiet)
        console.say(
          `a response has the address ${upstream.origin} in it, outside the links that are rewritten. A client that follows it goes round the limit.`,
        );
    },
    onEnd(job: Job, result: Result, isRelayed: boolean): void {
      progress.read += 1;
      progress.noteEnd(result);
      report?.recorder?.noteEnd(`request ${job.seq}`, job, result);
      // A relayed 404 or our own 429 is not logged: the client has seen it, and there may be a flood of them.
      if (settings.verbose || (!isRelayed && result.outcome === 'failed'))
        reporter.noteEnd(`request ${job.seq}`, job, result);
    },
  });
  const server = new ProxyServer(requests);
  const url = await server.listen(listen);

  let onSignal: () => void = (): void => undefined;
  const signalled = new Promise<void>((resolve) => {
    onSignal = resolve;
  });
  stopOnSignals(session, { drain: onSignal, kill: () => server.destroy() });
  if (!settings.quiet) console.say(`listening on ${url}, as a ${isGuard ? 'guard' : 'pacer'} for ${upstream.url}`);
  await Promise.race([signalled, session.stopped]);

  const drained = server.drain();
  await Promise.race([drained, session.stopped, sleep(DRAIN_MS)]);
  engine.stop('interrupted');
  await Promise.race([drained, sleep(session.signal ? TERM_GRACE_MS - DRAIN_MS : TERM_GRACE_MS)]);
  engine.abort();
  server.destroy();
  await engine.idle();
  progress.total = progress.read;
  progress.comeBackAt = undefined;
  return session.finish(cache?.close());
}
