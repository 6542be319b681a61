// The pace on noisy and slow servers: every simulated case, and a few on real sockets beside curl.
import { readFileSync, writeFileSync } from 'node:fs';
import { meets, PACE_GROUPS, runPaceCase } from '../test/support/pace-cases.js';
import { atOnce, queueing, replyTimes, serveRough, taking, withStrays } from '../test/support/rough-servers.js';
import { startNginx } from '../test/support/services.js';
import { strict } from '../test/support/simulation.js';
import { nginxScore, urlsAt } from './accuracy.js';
import { newPath, peakMegabytes, report, run, throttle, whole } from './harness.js';

const SEEDS = 3;

type Result = Awaited<ReturnType<typeof runPaceCase>>;
type Answer = Parameters<typeof serveRough>[0];

function percent(share: number): string {
  return `${Number((100 * share).toFixed(1))}%`;
}

function describe({ ratio, refused, mostInFlight, isDone, advice }: Result): string {
  const notes = [`${mostInFlight} in flight`, !isDone && 'a job used up its retries', advice && `advises ${advice}`];
  return [`${ratio.toFixed(2)} ×`, `${percent(refused)} refused`, ...notes].filter(Boolean).join(', ');
}

/** Prints a line for each group, and one for each run that misses its target. */
export async function pace(): Promise<void> {
  const firstSeed = Number(process.env.SEED ?? 1);
  for (const group of PACE_GROUPS) {
    const results: Result[] = [];
    for (const each of group.cases) {
      for (let seed = firstSeed; seed < firstSeed + SEEDS; seed++) {
        const result = await runPaceCase(each, seed);
        results.push(result);
        if (!meets(result, group)) report(`↓ ${each.name}; seed ${seed}`, describe(result));
      }
    }
    const met = results.filter((result) => meets(result, group)).length;
    const ratios = results.map(({ ratio }) => ratio).sort((a, b) => a - b);
    const { ratio, refused, mostInFlight } = { mostInFlight: undefined, ...group.most };
    const times = `${ratios[ratios.length >> 1]?.toFixed(2)} × (worst ${ratios.at(-1)?.toFixed(2)})`;
    const flight = mostInFlight ? `, ${Math.max(...results.map((each) => each.mostInFlight))} in flight` : '';
    report(
      group.name,
      `${met} of ${results.length}; ${times}, up to ${percent(Math.max(...results.map((each) => each.refused)))} refused${flight}`,
      `all: ≤ ${ratio} ×, ≤ ${percent(refused)}${mostInFlight ? `, ≤ ${mostInFlight}` : ''}`,
      met === results.length,
    );
  }
}

interface Row {
  name: string;
  jobs: number;
  flags?: string;
  server(): Answer;
  /** How many requests a second it can serve to such a client, and how long one takes. */
  perSecond: number;
  replyMs: number;
  most: { ratio: number; refused: number; inFlight?: number };
}

const strays = (stray: object, server?: Answer): Answer =>
  withStrays(taking(replyTimes(50), server), { takesMs: 50, ...stray });
const ROWS: Row[] = [
  ...[
    { name: '2% stray 503s', stray: { share: 0.02 } },
    { name: '5% stray 429s, 4 in a row', stray: { share: 0.05, status: 429, clump: 4 } },
  ].map(({ name, stray }) => ({
    ...{ name: `no limit, ${name}`, jobs: 4000, server: () => strays(stray), perSecond: 320, replyMs: 50 },
    most: { ratio: 1.15, refused: 0 },
  })),
  {
    ...{ name: '100/s, 2% stray 503s', jobs: 2000, flags: '--limit 100/s', perSecond: 100, replyMs: 50 },
    server: () => strays({ share: 0.02 }, strict({ limit: 100 })),
    most: { ratio: 1.1, refused: 0 },
  },
  {
    ...{ name: '100/s, replies of 2 s', jobs: 3000, flags: '--rate 100/s', perSecond: 100, replyMs: 2000 },
    server: () => taking(replyTimes(2000), strict({ limit: 100 })),
    most: { ratio: 1.15, refused: 0 },
  },
  {
    ...{ name: '8 workers and a queue', jobs: 2000, flags: '--rate 1000/s', perSecond: 160, replyMs: 50 },
    server: () => queueing(8, replyTimes(50)),
    most: { ratio: 1.15, refused: 0, inFlight: 64 },
  },
  {
    ...{ name: '5 at once', jobs: 2000, perSecond: 100, replyMs: 50 },
    server: () => atOnce(5, replyTimes(50, 0.5)),
    most: { ratio: 1.2, refused: 0.05 },
  },
];

function curl(urls: string): string[] {
  const config = newPath();
  writeFileSync(config, readFileSync(urls, 'utf8').replace(/^.+$/gm, 'url = "$&"\noutput = "/dev/null"'));
  return ['curl', '-sf', '-Z', '--parallel-immediate', '--parallel-max', '16', '--retry', '3', '-K', config];
}

async function measure(row: Row, command: (urls: string) => string[]): Promise<{ text: string; isMet: boolean }> {
  const { jobs, perSecond, replyMs, most } = row;
  const server = await serveRough(row.server());
  const { code, stderr } = await run(...command(urlsAt(server.url, jobs)));
  await server.close();
  const { served, refused, sent, spanMs, mostInFlight } = server.score(Math.floor(0.99 * jobs));
  if (served < 0.99 * jobs) return { text: `${jobs - served} of ${jobs} lost, ${refused} refused`, isMet: false };
  const ratio = (spanMs + replyMs) / ((1000 * sent) / perSecond + replyMs);
  const advises = /--rate|--limit/.test(stderr.trimEnd().split('\n').at(-1) ?? '');
  const isWithin = ratio <= most.ratio && refused <= most.refused * jobs && mostInFlight <= (most.inFlight ?? jobs);
  return {
    text: `${ratio.toFixed(2)} ×, ${refused} refused, ${mostInFlight} in flight${served < jobs ? `, ${jobs - served} lost` : ''}`,
    isMet: code === 0 && isWithin && !(advises && most.refused === 0),
  };
}

async function nginxWithStrays(): Promise<void> {
  const [jobs, perSecond] = [2000, 50];
  const nginx = await startNginx(`${perSecond}r/s`);
  const { code, stderr } = await run(...throttle('fetch', urlsAt(`${nginx.url}/noisy`, jobs)));
  const { accepted, refused, spanMs } = nginxScore(nginx);
  await nginx.stop();
  const ratio = spanMs / ((1000 * jobs) / 0.98 / perSecond);
  report(
    `nginx \`limit_req\` at ${perSecond}r/s, 2% stray 503s before it`,
    `${accepted} of ${jobs} done, ${ratio.toFixed(2)} ×, ${percent(refused / jobs)} refused, advises \`${/--rate \S+/.exec(stderr.trimEnd().split('\n').at(-1) ?? '')?.[0] ?? 'nothing'}\``,
    'all done, ≤ 1.25 ×, ≤ 4%',
    code === 0 && accepted === jobs && ratio <= 1.25 && refused <= 0.04 * jobs,
  );
}

async function memory(fewJobs: number, manyJobs: number, replyMs: number, rate: string): Promise<void> {
  const peaks: Array<{ megabytes: number; mostInFlight: number }> = [];
  for (const jobs of [fewJobs, manyJobs]) {
    const server = await serveRough(taking(replyTimes(replyMs)));
    const megabytes = await peakMegabytes(throttle(`fetch --rate ${rate}`, urlsAt(server.url, jobs)));
    await server.close();
    peaks.push({ megabytes, mostInFlight: server.score(jobs).mostInFlight });
  }
  const [few, many] = peaks as [(typeof peaks)[0], (typeof peaks)[0]];
  report(
    `${whole(manyJobs)} replies of ${replyMs / 1000} s at \`--rate ${rate}\`: peak memory, beside ${whole(fewJobs)}`,
    `${many.mostInFlight} in flight, ${many.megabytes.toFixed(0)} MB, ${(many.megabytes / few.megabytes).toFixed(2)} ×`,
    '≤ 1024, ≤ 1.3',
    many.mostInFlight <= 1024 && many.megabytes <= 1.3 * few.megabytes,
  );
}

export async function sockets(): Promise<void> {
  for (const row of ROWS) {
    const words = row.flags ? `fetch ${row.flags}` : 'fetch';
    const { ratio, refused, inFlight } = row.most;
    const ours = await measure(row, (urls) => throttle(words, urls));
    // With 16 in flight, curl would take many minutes over slow replies.
    const peer = row.replyMs < 1000 ? `; curl: ${(await measure(row, curl)).text}` : '';
    const target = `≤ ${ratio} ×, ≤ ${percent(refused)}${inFlight ? `, ≤ ${inFlight}` : ''}`;
    report(`${row.name}${row.flags ? `, \`${row.flags}\`` : ''}`, ours.text + peer, target, ours.isMet);
  }
  await nginxWithStrays();
  await memory(24_000, 48_000, 1000, '2000/s');
  // Both lists are longer than what is ever read ahead.
  await memory(60_000, 180_000, 400, '5000/s');
}
