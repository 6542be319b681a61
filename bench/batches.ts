// How many requests `--batch` takes, and whether memory grows with the list.
import { json } from 'node:stream/consumers';
import { listen } from '../test/support/strict-server.js';
import { listFile, report, reportGrowth, succeed, throttle } from './harness.js';

export async function batches(): Promise<void> {
  let requests = 0;
  const server = await listen(async (request, response) => {
    requests += 1;
    const { input } = (await json(request)) as { input: string[] };
    response.end(JSON.stringify({ data: input.map((text, index) => ({ index, embedding: [text.length, 0.5] })) }));
  });
  const flags = `--batch 100 --url ${server.url}/embed -d {"input":["{line}"]} --select data --column embedding`;
  const fetchRows = (rows: number): string[] =>
    throttle(
      `fetch ${flags}`,
      listFile(rows, (row) => `text-${row}`),
    );

  await succeed(fetchRows(2000));
  report('2,000 rows, 100 at a time', `${requests} requests`, '20', requests === 20);
  await reportGrowth('batches of 100', fetchRows);
  await server.close();
}
