// Real rate limiters on loopback. Each counts every path under its `url` against one limit.
import { spawnSync } from 'node:child_process';
import { copyFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type LoggedServer, scoreOf, startLogged } from './logged-server.js';
import { installFromNpm } from './npm-packages.js';
import { startNginx } from './services.js';

/** The one that sees apt's packages, whatever else is on the PATH. */
export const PYTHON = '/usr/bin/python3';
export const FASTIFY_PACKAGES = { fastify: '5.12.10', '@fastify/rate-limit': '11.3.0' };
export const NEST_PACKAGES = {
  '@nestjs/common': '12.6.3',
  '@nestjs/core': '12.6.3',
  '@nestjs/platform-express': '12.6.3',
  '@nestjs/throttler': '6.8.0',
  'reflect-metadata': '0.2.2',
  rxjs: '7.8.2',
};

export interface Quota {
  limit: number;
  windowSeconds: number;
}

export function hasPythonModule(name: string): boolean {
  return spawnSync(PYTHON, ['-c', `import ${name}`]).status === 0;
}

function appPath(name: string): string {
  return fileURLToPath(new URL(`limiter-apps/${name}`, import.meta.url));
}

export function startPython(app: string, ...words: Array<string | number>): Promise<LoggedServer> {
  return startLogged((port) => [PYTHON, [appPath(app), ...[port, ...words].map(String)]]);
}

async function startNode(
  app: string,
  packages: Record<string, string>,
  ...words: Array<string | number>
): Promise<LoggedServer> {
  const modules = await installFromNpm(packages);
  return startLogged((port, folder) => {
    // Node looks for a file's imports in the folders above it.
    copyFileSync(appPath(app), join(folder, app));
    symlinkSync(modules, join(folder, 'node_modules'));
    return [process.execPath, [app, ...[port, ...words].map(String)]];
  });
}

/** A stick table. It weighs the last window in, counts refused requests too, and sends bare 429s. */
export function startHaproxy({ limit, windowSeconds }: Quota): Promise<LoggedServer> {
  return startLogged((port, folder) => {
    writeFileSync(
      join(folder, 'haproxy.cfg'),
      `global
         maxconn 256
         nbthread 1
         log stdout format raw local0
       frontend limited
         mode http
         bind 127.0.0.1:${port}
         timeout client 60s
         log global
         option dontlognull
         # "e-3" turns milliseconds into seconds.
         log-format "%[var(txn.at)]e-3 %ST"
         stick-table type ip size 1k expire ${3 * windowSeconds}s store http_req_rate(${windowSeconds}s)
         http-request set-var(txn.at) date(0,ms)
         http-request track-sc0 src
         http-request deny deny_status 429 if { sc_http_req_rate(0) gt ${limit} }
         http-request return status 200 content-type text/plain string "ok\\n"\n`,
    );
    return ['haproxy', ['-db', '-f', 'haproxy.cfg']];
  });
}

/** `limit_req` with no burst, at a rate such as `20r/s`. It sends bare 503s. */
export async function startLimitReq(rate: string): Promise<LoggedServer> {
  const nginx = await startNginx(rate);
  return { ...nginx, url: `${nginx.url}/limited`, score: () => scoreOf(nginx) };
}

/** A fixed window that opens at its first request. Needs the module `flask_limiter`. */
export function startFlask({ limit, windowSeconds }: Quota): Promise<LoggedServer> {
  return startPython('flask_app.py', limit, windowSeconds);
}

/** A sliding window, at a rate such as `20/second`. Needs the module `rest_framework`. */
export function startDjango(rate: string): Promise<LoggedServer> {
  return startPython('django_app.py', rate);
}

/** A fixed window that opens at its first request. */
export function startFastify({ limit, windowSeconds }: Quota): Promise<LoggedServer> {
  return startNode('fastify-app.mjs', FASTIFY_PACKAGES, limit, 1000 * windowSeconds);
}

/** One throttler for each name, which ends the names of its headers. */
export function startNest(quotas: Readonly<Record<string, Quota>>): Promise<LoggedServer> {
  const throttlers = Object.entries(quotas).map(([name, { limit, windowSeconds }]) => ({
    name,
    limit,
    ttl: 1000 * windowSeconds,
  }));
  return startNode('nest-app.mjs', NEST_PACKAGES, JSON.stringify(throttlers));
}
