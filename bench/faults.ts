// Does a run that nobody watches lose anything?
import { setTimeout as sleep } from 'node:timers/promises';
import { runThroughFaults, SCENARIOS } from '../test/support/faults.js';
import { startNginx } from '../test/support/services.js';
import { listen } from '../test/support/strict-server.js';
import { urlsAt } from './accuracy.js';
import { launch, peakMegabytes, report, run, throttle, whole } from './harness.js';

const JOBS = 1000;

async function seededFaults(): Promise<void> {
  const all: Record<string, number> = {};
  for (const [index, scenario] of SCENARIOS.entries()) {
    const seed = Number(process.env.SEED ?? 1) + index;
    const { faults, runs, missing, damaged, refused } = await runThroughFaults({ ...scenario, jobs: JOBS, seed });
    for (const [kind, count] of Object.entries(faults)) all[kind] = (all[kind] ?? 0) + count;
    report(
      `${whole(JOBS)} ${scenario.work} to \`${scenario.target}\`, in ${runs} runs`,
      `${missing} missing, ${damaged} damaged, ${refused} refused`,
      '0, 0, 0',
      missing + damaged + refused === 0,
    );
  }
  const total = Object.values(all).reduce((sum, count) => sum + count, 0);
  const kinds = Object.entries(all).map(([kind, count]) => `${count} ${kind}`);
  report('the faults in those runs', `${whole(total)}: ${kinds.join(', ')}`, '≥ 1,000', total >= 1000);
}

async function nginxAway(): Promise<void> {
  const first = await startNginx();
  const { child, ended } = launch(throttle('fetch', urlsAt(first.url, 100_000)));
  await sleep(1500);
  const wasRunning = child.exitCode === null;
  await first.stop();
  await sleep(20_000);
  const second = await startNginx(undefined, first.port);
  const { stderr } = await ended;
  await second.stop();
  const summary = /[\d,]+ ok.*? in/.exec(stderr.trim().split('\n').at(-1) ?? '')?.[0].replace(/ in$/, '');
  report(
    '100,000 URLs, no flags, nginx stopped for 20 s',
    `${summary}`,
    'all ok',
    wasRunning && summary === '100,000 ok',
  );
}

async function outage(): Promise<void> {
  let [seen, during, downAt] = [0, 0, 0];
  const server = await listen((_, response) => {
    if (++seen === 101) downAt = performance.now();
    const isDown = seen > 100 && performance.now() - downAt < 12_000;
    during += Number(isDown);
    response.writeHead(isDown ? 502 : 200).end();
  });
  const { code } = await run(...throttle('fetch', urlsAt(server.url, 3000)));
  await server.close();
  report(
    '3,000 URLs, 502 for 12 s',
    `exit ${code}, ${during} requests meanwhile`,
    '0, ≤ 60',
    code === 0 && during <= 60,
  );
}

async function backoffMemory(): Promise<void> {
  const server = await listen((_, response) => response.writeHead(502).end(Buffer.alloc(55_000)));
  const command = throttle('fetch --retry-delay 60s --duration 10s', urlsAt(server.url, 6000));
  const megabytes = await peakMegabytes(['sh', '-c', '"$@"; [ $? = 1 ]', '_', ...command]);
  await server.close();
  report('6,000 URLs that get a 502 of 55 KB: peak memory', `${whole(megabytes)} MB`, '≤ 200 MB', megabytes <= 200);
}

export async function faults(): Promise<void> {
  for (const part of [outage, backoffMemory, nginxAway, seededFaults]) await part();
}
