import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startNginx } from '../test/support/services.js';
import { startStrictServer } from '../test/support/strict-server.js';
import { urlsAt } from './accuracy.js';
import { launch, listFile, median, race, report, run, throttle, timed, whole } from './harness.js';
import { wrapping } from './library.js';

const BARE_UNDICI = fileURLToPath(new URL('bare-undici.cjs', import.meta.url));
const BARE_SPAWN = fileURLToPath(new URL('bare-spawn.cjs', import.meta.url));
const ROUNDS = 3;
/** One round of requests can be a third slower than the next. */
const REQUEST_ROUNDS = 7;

async function requests(label: string): Promise<void> {
  const [COUNT, nginx] = [100_000, await startNginx()];
  const commands = [
    throttle('fetch -j 32 --limit 1000000/s', urlsAt(nginx.url, COUNT)),
    ['curl', '-s', '-Z', '--parallel-max', '32', '--no-progress-meter', `${nginx.url}/[1-${COUNT}]`],
    [process.execPath, BARE_UNDICI, nginx.url, String(COUNT), '32'],
  ];
  const runs: Array<Array<Awaited<ReturnType<typeof timed>>>> = commands.map(() => []);
  for (let round = 0; round < REQUEST_ROUNDS; round++)
    for (const [index, command] of commands.entries()) runs[index]?.push(await timed(command));
  await nginx.stop();
  const [oursMs = 0, curlMs = 0] = runs.map((each) => median(each.map(({ ms }) => ms)));
  const [oursCpuMs = 0, , bareCpuMs = 0] = runs.map((each) => median(each.map(({ cpuMs }) => cpuMs)));
  report(
    `100,000 GETs to nginx, \`-j 32\`, beside \`curl -Z\`${label}`,
    `${whole((1000 * COUNT) / oursMs)}/s and ${whole((1000 * COUNT) / curlMs)}/s, ${(curlMs / oursMs).toFixed(2)} ×`,
    '≥ 0.9',
    curlMs / oursMs >= 0.9,
  );
  report(
    `CPU for those GETs, beside a bare undici \`dispatch\` loop${label}`,
    `${(oursCpuMs / 1000).toFixed(1)} s and ${(bareCpuMs / 1000).toFixed(1)} s, ${(oursCpuMs / bareCpuMs).toFixed(2)} ×`,
    '≤ 1.5',
    oursCpuMs / bareCpuMs <= 1.5,
  );
}

const LINES = 2000;
const COMMAND_PEERS: ReadonlyArray<[name: string, least?: number]> = [
  ['GNU parallel', 2],
  ['`xargs sh -c`', 0.7],
  ['a bare `spawn` loop'],
];

/** A plain line is started with no shell, so a line that needs one is measured too, with no target. */
async function commands(line: string, hasTarget: boolean, label = ''): Promise<void> {
  const list = listFile(LINES, () => line);
  const peers = [
    ['parallel', '--will-cite', '-j', '8', '-a', list],
    ['xargs', '-a', list, '-d', '\n', '-n', '1', '-P', '8', 'sh', '-c'],
    ...(hasTarget ? [[process.execPath, BARE_SPAWN, line, String(LINES), '8']] : []),
  ];
  const [oursMs = 0, ...peerMs] = await race(hasTarget ? ROUNDS : 1, [throttle('run -j 8', list), ...peers]);
  for (const [index, ms] of peerMs.entries()) {
    const [name, target] = COMMAND_PEERS[index] ?? [];
    const least = hasTarget ? target : undefined;
    report(
      `2,000 \`${line}\` lines, \`-j 8\`, beside ${name}${label}`,
      `${whole((1000 * LINES) / oursMs)}/s and ${whole((1000 * LINES) / ms)}/s, ${(ms / oursMs).toFixed(2)} ×`,
      least ? `≥ ${least}` : '',
      ms / oursMs >= (least ?? 0),
    );
  }
}

async function startUp(): Promise<void> {
  const [oursMs = 0, nodeMs = 0] = await race(41, [
    throttle('wait --limit 1000000/day'),
    [process.execPath, '-e', '0'],
  ]);
  report(
    '`throttle wait` on SQLite, beside `node -e 0`',
    `${whole(oursMs)} ms and ${whole(nodeMs)} ms, ${(oursMs / nodeMs).toFixed(2)} ×`,
    '≤ 2.2',
    oursMs / nodeMs <= 2.2,
  );
}

/** The server refuses whatever is over in any window. */
async function fastPace(rate: number, label = ''): Promise<void> {
  const server = await startStrictServer({ limit: rate });
  await run(...throttle(`fetch -j 32 --retries 0 --rate ${rate}/s`, urlsAt(server.url, 10 * rate)));
  const { accepted, refused, spanMs } = server.score();
  const share = (1000 * (accepted - 1)) / spanMs / rate;
  report(
    `\`fetch --rate ${rate}/s\` for 10 s${label}`,
    `${(100 * share).toFixed(1)}% of the rate, ${refused} refused`,
    '≥ 93%, 0',
    accepted === 10 * rate && share >= 0.93,
  );
  await server.close();
}

export async function idle(): Promise<void> {
  const { child, ended } = launch(
    throttle(
      'run --rate 1/70s',
      listFile(2, () => 'true'),
    ),
  );
  const cpuMs = (): number => Number(readFileSync(`/proc/${child.pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6;
  await sleep(3000);
  const before = cpuMs();
  await sleep(60_000);
  const share = (cpuMs() - before) / 60_000;
  report('waiting a minute for a permit, no terminal', `${(100 * share).toFixed(3)}% of a core`, '< 1%', share < 0.01);
  child.kill();
  await ended;
}

async function targets(label: string): Promise<void> {
  await requests(label);
  await commands('/bin/true', true, label);
  await fastPace(1000, label);
}

export async function speed(): Promise<void> {
  await targets('');
  await commands('/bin/true;', false);
  await startUp();
  await wrapping();
  await fastPace(5000);
  const busy = launch(['sh', '-c', 'while :; do :; done']);
  await targets(', one core busy').finally(() => busy.child.kill());
  await busy.ended;
}
