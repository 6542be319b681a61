// Does a large upload go about as fast as curl's, in bounded memory?
import { once } from 'node:events';
import { rmSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { newPath, peakMegabytes, race, report, throttle, whole } from './harness.js';

const SIZE = 2 * 2 ** 30;
const ROUNDS = 5;

export async function uploads(): Promise<void> {
  // A short body gets an error status, which fails the measurement.
  const sink = createServer((request, response) => {
    let bytes = 0;
    request.on('data', ({ length }: Buffer) => {
      bytes += length;
    });
    request.on('end', () => response.writeHead(bytes >= SIZE ? 204 : 400).end());
  });
  await once(sink.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(sink.address() as AddressInfo).port}/file`;
  const path = newPath();
  writeFileSync(path, '');
  truncateSync(path, SIZE);
  try {
    for (const [flag, value] of [
      ['-T', path],
      ['-F', `file=@${path}`],
    ] as const) {
      const ours = throttle('fetch', flag, value, url);
      const [oursMs = 0, curlMs = 0] = await race(ROUNDS, [ours, ['curl', '-sSf', flag, value, url]]);
      const [ratio, megabytes] = [curlMs / oursMs, await peakMegabytes(ours)];
      report(
        `2 GiB by \`${flag}\`: speed beside curl's`,
        `${ratio.toFixed(2)} × (${whole(oursMs)} ms and ${whole(curlMs)} ms)`,
        '≥ 0.8',
        ratio >= 0.8,
      );
      report(`2 GiB by \`${flag}\`: peak memory`, `${whole(megabytes)} MB`, '< 200 MB', megabytes < 200);
    }
  } finally {
    sink.close();
    rmSync(path);
  }
}
