// Runs a list to its end through seeded faults, and says what was lost. The test runs it briefly, and the bench for long.
import { type ChildProcess, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import {
  closeSync,
  existsSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { sendFile } from './ranged.js';
import { seededRandom, strictPolicy } from './strict-policy.js';
import { listen } from './strict-server.js';

const BIN = fileURLToPath(new URL('../../bin/throttle.js', import.meta.url));
const LIMIT = 40;
const MOST_RUNS = 500;

export interface Scenario {
  work: 'requests' | 'commands';
  target: '-o' | '>>';
  jobs: number;
  seed: number;
  /** Left out, it is throttle's own. */
  margin?: string;
}

export interface Score {
  faults: Record<string, number>;
  runs: number;
  /** Jobs with no whole result, and results or leftovers that are not whole. */
  missing: number;
  damaged: number;
  /** By the strict count of what arrived, and not the 429s that were thrown in. */
  refused: number;
}

/** One line of JSON. Every eighth is over 1 MiB. */
function bodyOf(id: number): string {
  const fill = createHash('sha256').update(String(id)).digest('hex');
  return `${JSON.stringify({ id, fill: fill.repeat(id % 8 === 0 ? 24_000 : 1 + (id % 50)) })}\n`;
}

function isWhole(text: string): boolean {
  return text === bodyOf(Number(/^\{"id":(\d+)/.exec(text)?.[1]));
}

function resultsIn(folder: string, { target, work }: Scenario): string[] {
  const out = join(folder, 'out');
  if (!existsSync(out)) return [];
  if (target === '-o') return readdirSync(out).map((name) => readFileSync(join(out, name), 'utf8'));
  const lines = readFileSync(out, 'utf8').match(/.*\n|.+/g) ?? [];
  if (work === 'requests') return lines;
  return lines.map((line) => JSON.parse(line)).flatMap(({ outcome, stdout }) => (outcome === 'ok' ? stdout : []));
}

export async function runThroughFaults(scenario: Scenario): Promise<Score> {
  const { work, target, jobs, seed, margin } = scenario;
  const [atServer, atProcess, rule] = [seededRandom(seed), seededRandom(seed + 1e6), strictPolicy({ limit: LIMIT })];
  const score: Score = { faults: {}, runs: 0, missing: 0, damaged: 0, refused: 0 };
  const note = (fault: string): void => {
    score.faults[fault] = (score.faults[fault] ?? 0) + 1;
  };
  let downUntil = 0;
  const { url, server, close } = await listen((request, response) => {
    const [now, dice, body] = [performance.now(), atServer(), bodyOf(Number(request.url?.slice(1)))];
    const half = body.slice(0, body.length * atServer());
    if (!rule(now).allowed) {
      score.refused += 1;
      response.writeHead(429).end();
    } else if (now < downUntil || dice < 0.01) {
      if (now >= downUntil) note('outages');
      if (now >= downUntil) downUntil = now + 1500 * atServer();
      response.writeHead(502).end(half);
    } else if (dice < 0.02) {
      note('closed ports');
      server.close().closeAllConnections();
      setTimeout(() => isOver || server.listen(Number(new URL(url).port), '127.0.0.1'), 1000 * atServer());
    } else if (dice < 0.07) {
      note('resets');
      request.socket.resetAndDestroy();
    } else if (dice < 0.16) {
      note('cut bodies');
      const headers = dice < 0.12 ? {} : { 'content-length': undefined };
      sendFile(request, response, Buffer.from(body), { only: half.length, headers });
    } else if (dice < 0.19) {
      note('429s');
      // With a word on the quota it teaches no pace, so the given limit stays the one that is on trial.
      response
        .writeHead(429, { 'retry-after-ms': 100, 'x-ratelimit-remaining': 0, 'x-ratelimit-reset-after': 0.1 })
        .end();
    } else {
      sendFile(request, response, Buffer.from(body), { headers: { 'content-type': 'application/json' } });
    }
  });

  let isOver = false;
  const folder = mkdtempSync(join(tmpdir(), 'throttle-faults-'));
  writeFileSync(join(folder, 'ids'), Array.from({ length: jobs }, (_, index) => `${index + 1}\n`).join(''));
  const args = [
    ...`${work === 'requests' ? 'fetch' : 'run'} ids -q --limit ${LIMIT}/s --name faults --resume journal --retry-delay 100ms`.split(
      ' ',
    ),
    ...(margin ? ['--margin', margin] : []),
    ...(target === '-o' ? ['-o', 'out/{}'] : work === 'commands' ? ['--json'] : []),
    ...(work === 'requests' ? ['--url', `${url}/{}`] : ['--retries', '3', '-j', '4', '--', 'curl', '-sf', `${url}/{}`]),
  ];

  async function disturb(child: ChildProcess): Promise<void> {
    for (
      await sleep(500 + 1500 * atProcess());
      child.exitCode === null && atProcess() < 0.5;
      await sleep(1000 * atProcess())
    ) {
      note('stops');
      child.kill('SIGSTOP');
      await sleep(800 * atProcess());
      child.kill('SIGCONT');
    }
    if (child.exitCode !== null) return;
    const signal = atProcess() < 0.7 ? 'SIGKILL' : 'SIGINT';
    note(signal);
    child.kill(signal);
  }

  try {
    for (let code: number | null = null; code !== 0 && score.runs++ < MOST_RUNS; ) {
      const stdout = openSync(join(folder, target === '>>' ? 'out' : 'log'), 'a');
      const env = { PATH: process.env.PATH, HOME: folder, XDG_STATE_HOME: folder, TMPDIR: folder };
      const child = spawn(process.execPath, [BIN, ...args], { cwd: folder, env, stdio: ['ignore', stdout, 'ignore'] });
      closeSync(stdout);
      [[code]] = await Promise.all([once(child, 'exit'), disturb(child)]);
    }
    const results = resultsIn(folder, scenario);
    const whole = results.filter(isWhole);
    score.missing = jobs - new Set(whole).size;
    score.damaged = results.length - whole.length;
    return score;
  } finally {
    isOver = true;
    await close();
    rmSync(folder, { recursive: true, force: true });
  }
}

export const SCENARIOS = (['requests', 'commands'] as const).flatMap((work) =>
  (['-o', '>>'] as const).map((target) => ({ work, target })),
);
