import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const THROTTLE = fileURLToPath(new URL('../bin/throttle.js', import.meta.url));
export const folder = mkdtempSync(join(tmpdir(), 'throttle-bench-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));

/** Proxies would take the traffic off loopback, and extra certificates add 100 ms to every start of Node. */
const environment: NodeJS.ProcessEnv = {
  PATH: process.env.PATH,
  HOME: folder,
  XDG_STATE_HOME: folder,
  XDG_CONFIG_HOME: folder,
};
const LONGEST_RUN_MS = 600_000;

export interface Run {
  code: number | null;
  ms: number;
  stdout: string;
  stderr: string;
}

export function launch(command: readonly string[], keepsStdout = false): { child: ChildProcess; ended: Promise<Run> } {
  const startedAt = performance.now();
  const child = spawn(command[0] as string, command.slice(1), {
    cwd: folder,
    env: environment,
    stdio: ['ignore', keepsStdout ? 'pipe' : 'ignore', 'pipe'],
    timeout: LONGEST_RUN_MS,
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]?.on('data', (chunk: Buffer) => {
      output[name] += chunk;
    });
  }
  return {
    child,
    ended: once(child, 'close').then(([code]): Run => ({ code, ms: performance.now() - startedAt, ...output })),
  };
}

export function run(...command: string[]): Promise<Run> {
  return launch(command).ended;
}

/** `words` is split at spaces, and `rest` is not. */
export function throttle(words: string, ...rest: string[]): string[] {
  return [process.execPath, THROTTLE, ...words.split(' '), ...rest];
}

/** A time means nothing unless the work was done. */
export async function succeed(command: readonly string[]): Promise<Run> {
  const result = await run(...command);
  if (result.code !== 0)
    throw new Error(`${command.join(' ')} ended with ${result.code}:\n${result.stderr.slice(-1000)}`);
  return result;
}

/** By GNU time. */
export async function peakMegabytes(command: readonly string[]): Promise<number> {
  const report = newPath();
  await succeed(['time', '-f', '%M', '-o', report, ...command]);
  return (Number(readFileSync(report, 'utf8')) * 1024) / 1e6;
}

/** The wall time, and the processor time of all its threads, by GNU time. */
export async function timed(command: readonly string[]): Promise<{ ms: number; cpuMs: number }> {
  const report = newPath();
  const { ms } = await succeed(['time', '-f', '%U %S', '-o', report, ...command]);
  return {
    ms,
    cpuMs:
      1000 *
      readFileSync(report, 'utf8')
        .split(' ')
        .reduce((sum, seconds) => sum + Number(seconds), 0),
  };
}

let paths = 0;

export function newPath(): string {
  return join(folder, `file-${++paths}`);
}

export function listFile(count: number, line: (index: number) => string): string {
  const path = newPath();
  writeFileSync(path, Array.from({ length: count }, (_, index) => `${line(index)}\n`).join(''));
  return path;
}

export function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[Math.floor(values.length / 2)] as number;
}

/** The median time of each command. They take turns, so that a busy moment hits all alike. */
export async function race(rounds: number, commands: ReadonlyArray<readonly string[]>): Promise<number[]> {
  const times: number[][] = commands.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, command] of commands.entries()) times[index]?.push((await succeed(command)).ms);
  }
  return times.map(median);
}

/** One row of the table. A row with a target that it misses makes the whole run fail. */
export function report(work: string, measured: string, target = '', isMet = true): void {
  if (!isMet) process.exitCode = 1;
  console.log(`| ${work} | ${measured} | ${target}${isMet ? '' : ' **missed**'} |`);
}

export function whole(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

export async function reportGrowth(work: string, commandFor: (rows: number) => string[]): Promise<void> {
  const [small, large] = [await peakMegabytes(commandFor(100_000)), await peakMegabytes(commandFor(1_000_000))];
  report(
    `${work}: peak memory at 100,000 and 1,000,000 rows`,
    `${whole(small)} MB and ${whole(large)} MB, ${(large / small).toFixed(2)} ×`,
    '≤ 1.25',
    large <= 1.25 * small,
  );
}
