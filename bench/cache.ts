// How fast `--cache` gives hits, and whether memory grows with the list.
import { createRequire } from 'node:module';
import { listen } from '../test/support/strict-server.js';
import { listFile, newPath, race, report, reportGrowth, succeed, throttle, whole } from './harness.js';

const ANSWERS = 10_000;
const ROWS = 100_000;
const LIBSQL = createRequire(import.meta.url).resolve('libsql');

/** The least that a hit takes: a digest, a look-up, and writing what was found. */
function directLoop(cache: string): string[] {
  const script = `const db = new (require(${JSON.stringify(LIBSQL)}))(${JSON.stringify(cache)});
    const keys = db.prepare('SELECT key FROM answers').raw().all().flat();
    const get = db.prepare('SELECT record FROM answers WHERE key = ?').raw();
    for (let row = 0; row < ${ROWS}; row++) {
      crypto.hash('sha256', String(row));
      fs.writeSync(1, get.get([keys[row % keys.length]])[0]);
    }`;
  return [process.execPath, '-e', script];
}

export async function cache(): Promise<void> {
  let requests = 0;
  const server = await listen(({ url }, response) => {
    requests += 1;
    setTimeout(() => response.end(JSON.stringify({ url, text: 'x'.repeat(200) })), url === '/slow' ? 2000 : 0);
  });
  const fetchRows = (file: string, rows: number, value: (row: number) => string): string[] =>
    throttle(`fetch --cache ${file} --url ${server.url}/{}`, listFile(rows, value));

  await succeed(fetchRows(newPath(), 600, (row) => `postcode-${row % 21}`));
  report('600 rows with 21 different values', `${requests} requests`, '21', requests === 21);

  const file = newPath();
  const hits = (rows: number): string[] => fetchRows(file, rows, (row) => String(row % ANSWERS));
  await succeed(hits(ANSWERS));
  requests = 0;
  const [own = 0, direct = 0] = (await race(3, [hits(ROWS), directLoop(file)])).map((ms) => (1000 * ROWS) / ms);
  report(
    '100,000 hits on 10,000 answers, beside a direct SQLite loop',
    `${whole(own)}/s and ${whole(direct)}/s, ${(own / direct).toFixed(2)} ×, ${requests} requests`,
    '≥ 10,000/s, 0',
    own >= 10_000 && requests === 0,
  );
  await reportGrowth('hits', hits);
  await reportGrowth('rows that all wait for one request of 2 s', (rows) => fetchRows(newPath(), rows, () => 'slow'));
  await server.close();
}
