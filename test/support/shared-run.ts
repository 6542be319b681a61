import { expect, onTestFinished } from 'vitest';
import { eventually, sandbox } from './cli.js';

export async function stoppedAfterTest(starting) {
  const service = await starting;
  onTestFinished(() => service.stop());
  return service;
}

/** A run under `2/h` that has had one permit. `expectRest` shows that it gets the second, and not a third. */
export async function halfSpentRun(store, name = 'api') {
  const running = sandbox().start(`run --store ${store} --name ${name} --limit 2/h --on-limit fail -j 1`);
  running.child.stdin.write('echo one\n');
  await eventually(() => running.stdout !== '' || running.child.exitCode !== null);
  const goOn = () => running.child.stdin.writableEnded || running.child.stdin.end('echo two\necho three\n');
  return Object.assign(running, {
    async untilItWaits() {
      goOn();
      await eventually(() => running.stderr.includes('lost the store') || running.child.exitCode !== null);
      expect(running.stdout).toBe('one\n');
    },
    async expectRest() {
      goOn();
      const { code, stdout, stderr } = await running.ended;
      expect([code, stdout], stderr).toEqual([75, 'one\ntwo\n']);
    },
  });
}

/** What each budget has used of its first limit, by `status`. */
export async function usedIn(store) {
  const { stdout, stderr } = await sandbox().run(`status --json --store ${store}`);
  expect(stderr).toBe('');
  return Object.fromEntries(JSON.parse(stdout).budgets.map(({ name, limits }) => [name, limits[0].used]));
}
