// Runs a server program that prints a line for each request: the time in seconds since the epoch, and the status.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, type Service } from './services.js';

const LONGEST_START_MS = 60_000;

export interface Score {
  accepted: number;
  refused: number;
  /** From the first request to the last. */
  spanMs: number;
}

export interface LoggedServer extends Service {
  /** By the server's own log. Call it before `stop`. */
  score(): Score;
}

export function scoreOf({ folder }: Service): Score {
  const lines = readFileSync(join(folder, 'log'), 'utf8').split('\n').slice(0, -1);
  const log = lines.map((line) => line.split(' ').map(Number) as [number, number]);
  const count = (...statuses: number[]): number => log.filter(([, status]) => statuses.includes(status)).length;
  return {
    accepted: count(200),
    refused: count(429, 503),
    spanMs: 1000 * ((log.at(-1)?.[0] ?? 0) - (log[0]?.[0] ?? 0)),
  };
}

async function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  const isUp = await once(socket, 'connect').then(
    () => true,
    () => false,
  );
  socket.destroy();
  return isUp;
}

export async function startLogged(
  command: (port: number, folder: string) => [string, string[]],
): Promise<LoggedServer> {
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'throttle-service-'));
  const outputs = ['log', 'errors'].map((name) => openSync(join(folder, name), 'a'));
  const child = spawn(...command(port, folder), { cwd: folder, stdio: ['ignore', ...outputs] });
  for (const output of outputs) closeSync(output);
  let ending: string | undefined;
  const exited = once(child, 'exit').then(
    ([code, signal]) => {
      ending = `ended with ${code ?? signal}`;
    },
    (error: Error) => {
      ending = `could not start (${error.message})`;
    },
  );
  const end = (): void => {
    child.kill();
    rmSync(folder, { recursive: true, force: true });
  };
  process.once('exit', end);
  const stop = async (): Promise<void> => {
    process.off('exit', end);
    end();
    await exited;
  };

  const deadline = performance.now() + LONGEST_START_MS;
  while (!(await isListening(port))) {
    if (ending || performance.now() > deadline) {
      const errors = readFileSync(join(folder, 'errors'), 'utf8');
      const message = `${child.spawnargs.join(' ')} ${ending ?? 'timed out'} before it listened:\n${errors}`;
      await stop();
      throw new Error(message);
    }
    await sleep(20);
  }
  const service = { url: `http://127.0.0.1:${port}`, port, folder, stop };
  return { ...service, score: () => scoreOf(service) };
}
