// 0.1.0.json was recorded from commit df8990d, and 1b11705.json from that commit. Never edit one: add the next release's.
import { beforeAll, describe, expect, test } from 'vitest';
import { OPTIONS } from '../../src/config/options.js';
import { ROOT, sandbox } from '../support/cli.js';
import first from './0.1.0.json' with { type: 'json' };
import second from './1b11705.json' with { type: 'json' };
import { surfaceOf } from './surface.js';

let today;
beforeAll(async () => {
  today = await surfaceOf(ROOT);
}, 120_000);

describe.each([
  ['df8990d', first],
  ['1b11705', second],
])('release %s', (_, released) => {
  test.each(Object.keys(released))('all its %s are still there', (part) => {
    expect(released[part].filter((name) => !today[part].includes(name))).toEqual([]);
  });

  test('each of its variables still belongs to an option', () => {
    expect(OPTIONS.map(({ variable }) => variable)).toEqual(expect.arrayContaining(released.variables));
  });
});

test('--request, which help leaves out, still works', async () => {
  const { stdout } = await sandbox().run('fetch --dry-run --request PUT http://127.0.0.1/');
  expect(stdout).toBe('PUT http://127.0.0.1/\n');
});
