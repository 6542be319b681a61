// Jobs that take a while on the server, with kills while they are pending.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom, strictPolicy } from '../test/support/strict-policy.js';
import { listen } from '../test/support/strict-server.js';
import { launch, listFile, newPath, report, succeed, throttle } from './harness.js';

const JOBS = 200;
const KILLS = 8;
/** A reply that left the server this long before a kill is taken to have come. */
const ARRIVAL_MS = 50;

export async function polling(): Promise<void> {
  const random = seededRandom(Number(process.env.SEED ?? 1));
  const rule = strictPolicy({ limit: 20 });
  const jobs: Array<{ row: string; submittedAt: number; readyAt: number }> = [];
  let [requests, refused] = [0, 0];
  const server = await listen(({ method, url = '' }, response) => {
    const now = performance.now();
    const [, kind, id = ''] = url.split('/');
    requests += 1;
    if (!rule(now).allowed) {
      refused += 1;
      return void response.writeHead(429).end();
    }
    if (method === 'POST')
      return void response.end(
        `{"id":${jobs.push({ row: id, submittedAt: now, readyAt: now + 5000 + 15_000 * random() })}}`,
      );
    const { row = '', readyAt = 0 } = jobs[Number(id) - 1] ?? {};
    const status = now < readyAt ? { status: 'running' } : { status: 'completed', result: `/results/${id}` };
    response.end(kind === 'results' ? `result ${row}` : JSON.stringify(status));
  });

  const [out, startedAt] = [newPath(), performance.now()];
  const command = throttle(
    `fetch --rate 20/s -X POST --url ${server.url}/submit/{} --poll /jobs/{id} --until status=completed --follow {result} -o ${out}/{} --resume ${newPath()}`,
    listFile(JOBS, String),
  );
  const killedAt: number[] = [];
  while (killedAt.length < KILLS) {
    const { child, ended } = launch(command);
    await sleep(1000 + 7000 * random());
    killedAt.push(performance.now());
    child.kill('SIGKILL');
    await ended;
  }
  await succeed(command);
  await server.close();

  const repeated = jobs.filter(({ row }, index) => jobs.slice(index + 1).some((later) => later.row === row));
  const hadCome = repeated.filter(({ submittedAt }) => killedAt.every((at) => Math.abs(at - submittedAt) > ARRIVAL_MS));
  const right = readdirSync(out).filter((row) => readFileSync(join(out, row), 'utf8') === `result ${row}`).length;
  const seconds = (performance.now() - startedAt) / 1000;
  report(
    `${JOBS} jobs of 5 to 20 s with ${KILLS} kills: results`,
    `${right}, in ${seconds.toFixed(0)} s`,
    String(JOBS),
    right === JOBS,
  );
  report(
    'submitted again, though the address had come',
    `${hadCome.length}, and ${repeated.length - hadCome.length} whose reply a kill cut off`,
    '0',
    hadCome.length === 0,
  );
  report('refused', `${refused} of ${requests} requests`, '0', refused === 0);
}
