import { expect, test } from 'vitest';
import { eventually, sandbox, serve, terminal } from '../support/cli.js';
import { sendFile } from '../support/ranged.js';
import { isInstalled } from '../support/services.js';

test.skipIf(!isInstalled('script'))('the meter shows the bytes of a download', async () => {
  const { url } = await serve((request, response) =>
    sendFile(request, response, Buffer.alloc(4 << 20), { only: 1 << 20, hangs: true }),
  );
  const shell = await terminal(sandbox());
  shell.type(`throttle fetch --retries 0 --timeout 3s -o file ${url}\n`);
  await eventually(() => /1\.0 MiB of|timed out/.test(shell.stdout));
  expect(shell.stdout).toMatch(/1\.0 MiB of 4\.0 MiB.*iB\/s/);
  await eventually(() => shell.stdout.includes('timed out'));
});
