import { expect, onTestFinished, test } from 'vitest';
import { sandbox } from '../support/cli.js';
import { replyTimes, serveRough, taking } from '../support/rough-servers.js';

async function fetchFrom(answer, flags, count) {
  const server = await serveRough(answer);
  onTestFinished(server.close);
  const box = sandbox();
  const urls = Array.from({ length: count }, (_, index) => `${server.url}/${index}\n`).join('');
  return { box, ...(await box.run(`fetch ${flags}`, urls)), ...server.score(count) };
}

test('stray 503s give no advice, and leave no limit under a name', async () => {
  let count = 0;
  const answer = () => (++count % 50 === 0 ? { status: 503, isStray: true } : { takesMs: 5 });
  const { code, stderr, served, box } = await fetchFrom(answer, '--name api --retry-delay 50ms', 1000);
  expect([code, served], stderr).toEqual([0, 1000]);
  expect(stderr + (await box.run('status api')).stdout).not.toMatch(/--rate|learnt/);
});

test('slow replies under a limit get more than 16 slots, but not under -j', async () => {
  const grown = await fetchFrom(taking(replyTimes(600)), '-v --rate 100/s', 150);
  expect([grown.code, grown.mostInFlight > 16]).toEqual([0, true]);
  expect(grown.stderr).toMatch(/: up to \d+ at once/);
  expect((await fetchFrom(taking(replyTimes(600)), '-j 16 --rate 100/s', 64)).mostInFlight).toBeLessThanOrEqual(16);
});
