import { expect, test } from 'vitest';
import { lines, sandbox, serve } from '../support/cli.js';

/** A zone where it is about noon, so that no test meets a midnight. */
function aroundNoon() {
  const behind = new Date().getUTCHours() - 12;
  const midnight = new Date().setUTCHours(24 + behind, 0, 0, 0);
  return { limit: `2/day,calendar=Etc/GMT${behind < 0 ? '' : '+'}${behind}`, midnight };
}

test('a spent day shows in the exit code, in status and in a dry run', async () => {
  const [box, { limit, midnight }] = [sandbox(), aroundNoon()];
  const jobs = lines(3, (n) => `echo ${n}`);
  const run = await box.run(`run --limit ${limit} --name api --max-wait 1s`, jobs);
  expect([run.code, run.lines().sort()]).toEqual([75, ['1', '2']]);

  const [standing] = JSON.parse((await box.run('status --json')).stdout).budgets[0].limits;
  expect(standing).toMatchObject({ limit, used: 2, remaining: 0 });
  expect(Date.parse(standing.nextStartAt)).toBeGreaterThan(midnight);
  expect(Date.parse(standing.nextStartAt)).toBeLessThan(midnight + 60_000);

  expect((await box.run(`run --dry-run --limit ${limit}`, jobs)).stderr).toMatch(/about 1[012]h/);
  expect((await box.run(`run --dry-run --limit ${limit} --name api`, jobs)).stderr).toMatch(/about 1d ?1[012]h/);
});

test('a guard tells its clients when the day ends', async () => {
  const [{ url: upstream }, { limit, midnight }] = [await serve(), aroundNoon()];
  const { url } = await sandbox().proxy(`--upstream ${upstream} --limit ${limit},per=ip --on-limit fail`);
  for (const [status, remaining] of [
    [200, 1],
    [200, 0],
    [429, 0],
  ]) {
    const sentAt = Date.now();
    const response = await fetch(url);
    expect([response.status, response.headers.get('ratelimit-policy')]).toEqual([status, '"2/day";q=2;w=86400']);
    expect(response.headers.get('x-ratelimit-remaining')).toBe(String(remaining));
    const toldAt = midnight - 1000 * response.headers.get('x-ratelimit-reset-after');
    expect(toldAt).toBeGreaterThan(sentAt - 50);
    expect(toldAt).toBeLessThan(Date.now() + 50);
  }
});
