import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { listen, startStrictServer } from './strict-server.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = join(ROOT, 'bin/throttle.js');

/** Waits for a state, however slow the machine is. The test's timeout catches a hang. */
export async function eventually(check) {
  while (!(await check())) await sleep(10);
}

export function isAlive(pid) {
  try {
    process.kill(Number(pid), 0);
    return process.platform !== 'linux' || !/\) Z/.test(readFileSync(`/proc/${Number(pid)}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** A folder, a home and a store of the test's own. `args` is a list, or text that is split at spaces. */
export function sandbox(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'throttle-test-'));
  const children = [];
  onTestFinished(async () => {
    for (const { child } of children) child.kill('SIGKILL');
    await Promise.all(children.map(({ exited }) => exited));
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  const path = (name) => join(folder, name);
  const write = (name, content) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(
      path(name),
      typeof content === 'object' && !Buffer.isBuffer(content) ? JSON.stringify(content) : content,
    );
  };
  for (const name of ['.git', 'tmp']) mkdirSync(path(name));
  for (const [name, content] of Object.entries(files)) write(name, content);
  const environment = {
    PATH: process.env.PATH,
    HOME: folder,
    TMPDIR: path('tmp'),
    XDG_STATE_HOME: path('state'),
    // A shell that is hung up on would write its history while the folder is being removed.
    HISTFILE: '',
    NODE: process.execPath,
    BIN,
  };

  function launch(file, args, { input, env, cwd = '.' } = {}) {
    const child = spawn(file, args, { cwd: path(cwd), env: { ...environment, ...env }, detached: true });
    const chunks = [];
    const running = {
      child,
      stderr: '',
      get stdout() {
        return Buffer.concat(chunks).toString();
      },
    };
    child.stdout.on('data', (chunk) => chunks.push(chunk));
    child.stderr.setEncoding('utf8').on('data', (text) => {
      running.stderr += text;
    });
    child.stdin.on('error', () => undefined);
    if (input !== undefined) child.stdin.end(input);
    children.push({ child, exited: once(child, 'exit') });
    running.ended = once(child, 'close').then(([code, signal]) => ({
      code,
      signal,
      stdout: running.stdout,
      stderr: running.stderr,
      bytes: Buffer.concat(chunks),
      lines: () => running.stdout.split('\n').slice(0, -1),
      records: () =>
        running.stdout
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line)),
    }));
    return running;
  }
  const start = (args, options) =>
    launch(process.execPath, [BIN, ...(typeof args === 'string' ? args.split(' ') : args)], options);
  return {
    folder,
    path,
    write,
    start,
    launch,
    read: (name) => readFileSync(path(name), 'utf8'),
    has: (name) => existsSync(path(name)),
    run: (args, input = '', options = {}) => start(args, { input, ...options }).ended,
    shell: (script, options) =>
      launch('/bin/sh', ['-c', `throttle() { "$NODE" "$BIN" "$@"; }\n${script}`], { input: '', ...options }).ended,
    async proxy(args, options) {
      const running = start(
        ['proxy', '--listen', '127.0.0.1:0', ...(typeof args === 'string' ? args.split(' ') : args)],
        options,
      );
      await eventually(() => /listening on/.test(running.stderr) || running.child.exitCode !== null);
      return Object.assign(running, { url: /listening on (\S+),/.exec(running.stderr)[1] });
    },
  };
}

/** A server that notes each request once its body is whole, and by default answers with the path. */
export async function serve(handler = (request, response) => response.end(request.url)) {
  const seen = [];
  const server = await listen(async (request, response) => {
    const at = performance.now();
    const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
    const { method, url, headers } = request;
    seen.push({ at, method, url, headers, body });
    handler(request, response, seen.filter((each) => each.url === url).length);
  });
  onTestFinished(server.close);
  return { ...server, seen };
}

export async function serveStrictly(options) {
  const server = await startStrictServer(options);
  onTestFinished(server.close);
  return server;
}

export function lines(count, line) {
  return Array.from({ length: count }, (_, index) => `${line(index + 1)}\n`).join('');
}

/** A server that answers each request's head with whatever `answer` does to the socket. */
export async function serveBytes(answer) {
  const [seen, sockets] = [[], new Set()];
  const server = createServer((socket) => {
    sockets.add(socket.on('error', () => undefined));
    socket.on('data', (chunk) => {
      const path = /^[A-Z]+ (\S+) HTTP/.exec(chunk.toString('latin1'))?.[1];
      if (path !== undefined && seen.push(path)) answer(socket, path, seen.filter((each) => each === path).length);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, seen, sockets };
}

/** An interactive shell on a terminal of its own, with job control. */
export async function terminal(box) {
  const shell = box.launch('script', ['-qec', 'bash --norc -i', '/dev/null'], {
    env: { TERM: 'xterm', PS1: 'ready$ ' },
  });
  await eventually(() => shell.stdout.includes('ready$ '));
  shell.child.stdin.write(`alias throttle='"$NODE" "$BIN"'\n`);
  return Object.assign(shell, { type: (text) => shell.child.stdin.write(text) });
}

/** R, S, T and so on. */
export function stateOf(pid) {
  return /\) (\w)/.exec(readFileSync(`/proc/${Number(pid)}/stat`, 'utf8'))[1];
}
