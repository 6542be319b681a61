import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export interface Service {
  url: string;
  port: number;
  folder: string;
  stop(): Promise<void>;
  /** Stops it with no chance to say goodbye. */
  crash(): Promise<void>;
}

export function isInstalled(program: string): boolean {
  return spawnSync('sh', ['-c', 'command -v "$1"', '_', program]).status === 0;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

async function untilListening(port: number, child: ChildProcess): Promise<void> {
  while (child.exitCode === null) {
    const socket = connect(port, '127.0.0.1');
    const isUp = await once(socket, 'connect').then(
      () => true,
      () => false,
    );
    socket.destroy();
    if (isUp) return;
    await sleep(20);
  }
  throw new Error(`${child.spawnfile} ended with ${child.exitCode} before it listened on ${port}`);
}

async function start(scheme: string, port: number, command: (folder: string) => [string, string[]]): Promise<Service> {
  const folder = mkdtempSync(join(tmpdir(), 'throttle-service-'));
  const child = spawn(...command(folder), { stdio: 'ignore' });
  const exited = once(child, 'exit');
  const end = (): boolean => child.kill();
  process.once('exit', end);
  await untilListening(port, child);
  const stop = async (): Promise<void> => {
    process.off('exit', end);
    end();
    await exited;
    rmSync(folder, { recursive: true, force: true });
  };
  const crash = (): Promise<void> => {
    child.kill('SIGKILL');
    return stop();
  };
  return { url: `${scheme}://127.0.0.1:${port}`, port, folder, stop, crash };
}

export async function startRedis(port?: number, extra: string[] = []): Promise<Service> {
  const chosen = port ?? (await freePort());
  return start('redis', chosen, (folder) => [
    'redis-server',
    ['--port', String(chosen), '--bind', '127.0.0.1', '--save', '', '--dir', folder, ...extra],
  ]);
}

/** `settings` are lines of its configuration file, which a sentinel must have. */
export async function startSentinel(settings: string[]): Promise<Service> {
  const port = await freePort();
  return start('redis+sentinel', port, (folder) => {
    const path = join(folder, 'sentinel.conf');
    writeFileSync(path, [`port ${port}`, 'bind 127.0.0.1', `dir ${folder}`, ...settings, ''].join('\n'));
    return ['redis-server', [path, '--sentinel']];
  });
}

/** `settings` gives the inside of the `http` block. */
function startNginxWith(scheme: string, port: number, settings: (folder: string) => string): Promise<Service> {
  return start(scheme, port, (folder) => {
    chmodSync(folder, 0o755);
    writeFileSync(join(folder, 'ok'), 'ok\n');
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${folder};`,
    );
    writeFileSync(
      join(folder, 'nginx.conf'),
      `daemon off; master_process off; pid ${folder}/pid; error_log /dev/null; events { worker_connections 4096; }
       http { ${temporary.join(' ')} access_log off; ${settings(folder)} }`,
    );
    return ['nginx', ['-e', '/dev/null', '-c', join(folder, 'nginx.conf')]];
  });
}

/** One nginx server, with `listenFlags` such as `ssl` or `http2`, and `settings` inside its block. */
export async function startNginxServer(listenFlags: string, settings: string): Promise<Service> {
  const port = await freePort();
  const scheme = listenFlags.includes('ssl') ? 'https' : 'http';
  return startNginxWith(scheme, port, () => `server { listen 127.0.0.1:${port} ${listenFlags}; ${settings} }`);
}

/**
 * `rate` puts `limit_req`, with no burst, in front of `/limited`. The log has each such request's time and status.
 * `/noisy` answers 2% of requests with a 503, and passes the others to `/limited`. `/dav/` stores what is PUT, under
 * `dav` in the folder.
 */
export async function startNginx(rate = '20r/s', chosenPort?: number): Promise<Service> {
  const port = chosenPort ?? (await freePort());
  return startNginxWith(
    'http',
    port,
    (folder) => `keepalive_requests 10000000; log_format score '$msec $status';
      limit_req_zone $server_port zone=all:1m rate=${rate};
      split_clients $request_id $stray { 2% 1; * 0; }
      server { listen 127.0.0.1:${port}; root ${folder};
        location / { return 200 "ok\\n"; }
        location /dav/ { dav_methods PUT; create_full_put_path on; client_max_body_size 16m; }
        location /noisy { if ($stray) { return 503; } rewrite ^ /limited last; }
        location /limited { limit_req zone=all; access_log ${folder}/log score; try_files /ok =404; } }`,
  );
}

/** nghttpd speaks only HTTP/2. It answers a POST or PUT with the request's body, and `/ok` with "ok". */
export async function startNghttpd(key: string, certificate: string, flags: string[] = []): Promise<Service> {
  const port = await freePort();
  return start('https', port, (folder) => {
    writeFileSync(join(folder, 'ok'), 'ok\n');
    return ['nghttpd', ['-a', '127.0.0.1', '-d', folder, '--echo-upload', ...flags, String(port), key, certificate]];
  });
}
