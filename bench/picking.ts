// Memory while `--select` and `--column` pick from many bodies, or from one large one.
import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { listen } from '../test/support/strict-server.js';
import { urlsAt } from './accuracy.js';
import { peakMegabytes, report, run, throttle, whole } from './harness.js';

const MIB = 1 << 20;

/** Every reply but the first comes at once, and the first when all the others have. */
async function behindSlowJob(flags: string): Promise<number> {
  const jobs = 1200;
  const body = JSON.stringify({ text: 'x'.repeat(81 << 10) });
  let [count, slow] = [0, undefined as ServerResponse | undefined];
  const server = await listen((_, response) => {
    if (++count === 1) slow = response;
    else response.end(body);
    if (count === jobs) slow?.end(body);
  });
  const megabytes = await peakMegabytes(throttle(`fetch --rate 5000/s ${flags}`, urlsAt(server.url, jobs)));
  await server.close();
  return megabytes;
}

function* listing(bytes: number): Generator<string> {
  const item = JSON.stringify({ id: 1234567, name: 'An item of a listing', tags: ['a', 'b'], owner: { id: 7 } });
  const run = `${item},`.repeat(1000);
  yield '{"data":[';
  for (let size = 0; size + run.length < bytes; size += run.length) yield run;
  yield `${item}]}`;
}

async function largeBody(): Promise<void> {
  const server = await listen((_, response) => Readable.from(listing(120 * MIB)).pipe(response));
  const url = `${server.url}/`;
  const script = `fetch('${url}').then((reply) => reply.json()).then(({ data }) => console.log(data.map(({ id }) => id).join('\\n')))`;
  const peer = await peakMegabytes([process.execPath, '-e', script]);
  for (const flags of ['--select data --column id --column name', '--select data --json']) {
    const megabytes = await peakMegabytes(throttle(`fetch ${flags}`, url));
    report(
      `\`${flags}\` on a body of 120 MiB: peak memory, beside Node's \`fetch\` and \`json()\``,
      `${whole(megabytes)} MB, ${(megabytes / peer).toFixed(2)} ×`,
      '< 500 MB',
      megabytes < 500,
    );
  }
  await server.close();
}

async function tooLong(): Promise<void> {
  const sent: Array<() => number> = [];
  const server = await listen((request, response) => {
    const { socket } = request;
    sent.push(() => socket.bytesWritten);
    Readable.from(listing(700 * MIB)).pipe(response.writeHead(200, { 'content-length': 700 * MIB }));
  });
  const { code } = await run(...throttle('fetch --select data', `${server.url}/`));
  const mebibytes = sent.reduce((sum, bytes) => sum + bytes(), 0) / MIB;
  await server.close();
  report(
    '`--select` on a body whose `Content-Length` is 700 MiB',
    `exit ${code}, ${mebibytes.toFixed(1)} MiB sent`,
    '1, < 16 MiB',
    code === 1 && mebibytes < 16,
  );
}

export async function picking(): Promise<void> {
  const [plain, table] = [await behindSlowJob('-k'), await behindSlowJob('-k --column text')];
  report(
    '`-k --column`, 1,200 replies of 81 KiB behind a slow job: peak memory, beside `-k` alone',
    `${whole(table)} MB, ${(table / plain).toFixed(2)} ×`,
    '≤ 1.3',
    table <= 1.3 * plain,
  );
  await largeBody();
  await tooLong();
}
