import { expect, test } from 'vitest';
import { httpTask } from '../../src/job/http-task.js';
import { likenessOf } from '../../src/servers/scopes/likeness.js';
import { secretsInEnvironment, secretsInHeader } from '../../src/support/credentials.js';
import { hideInChunks, hideValues } from '../../src/support/secrets.js';
import { sandbox } from '../support/cli.js';

test('variables that only have a name like a credential are settings', () => {
  const settings = {
    SSH_AUTH_SOCK: '/tmp/ssh-a1b2c3d4e5f6/agent.1',
    AUTH_URL: 'https://example.com/login',
    GOOGLE_APPLICATION_CREDENTIALS: './keys/service.json',
    XDG_SESSION_DESKTOP: 'ubuntu-wayland',
    DATABASE_URL: 'postgres://postgres:postgres@db/app',
    OLDPWD: '/home/ann/work',
  };
  const secrets = { GH_TOKEN: 'abcdefghijkl', OPENAI_KEY: 'mnopqrstuvwx', https_proxy: 'me:sekret@proxy:3128' };
  expect(secretsInEnvironment({ ...settings, ...secrets })).toEqual(['abcdefghijkl', 'mnopqrstuvwx', 'me:sekret']);
});

test.each([
  ['x-own', 'a1b2c3d4e5f6a7b8c9', true],
  ['x-auth', 'plain-words', true],
  ['x-request-id', 'a1b2c3d4e5f6a7b8c9', false],
  ['idempotency-key', 'a1b2c3d4e5f6a7b8c9', false],
  ['anthropic-beta', 'prompt-caching-2024-07-31', false],
  ['x-tenant', 'acme-corp', false],
])('%s: %s is a credential: %s', (name, value, isSecret) => {
  expect(secretsInHeader(name, value).includes(value)).toBe(isSecret);
});

test.each([
  'pä/ss&wo rd',
  'p%C3%A4%2Fss%26wo%20rd',
  'p%c3%a4%2fss%26wo%20rd',
  'p%C3%A4%2Fss%26wo+rd',
  'pä\\/ss&wo rd',
  'p\\u00e4/ss&wo rd',
  'pä/ss\\u0026wo rd',
  'pä/ss&amp;wo rd',
])('a password is hidden as %s', (quoted) => {
  expect(hideValues(`<${quoted}>`, ['me:p%C3%A4%2Fss%26wo%20rd'])).toBe('<***>');
});

test('so is the start of one that was cut, and no other text before a cut', () => {
  expect(hideValues('a swordf… b sw… c swordplay…', ['swordfish'])).toBe('a ***… b sw… c swordplay…');
});

test('one that spans chunks is hidden, and other bytes stay', async () => {
  const bytes = Buffer.from('\xff swordfish \xfe', 'latin1');
  for (let at = 0; at <= bytes.length; at++) {
    const chunks = [];
    for await (const chunk of hideInChunks([bytes.subarray(0, at), bytes.subarray(at)], ['swordfish']))
      chunks.push(chunk);
    expect(Buffer.concat(chunks).toString('latin1')).toBe('\xff *** \xfe');
  }
});

test('a route that is stored has no credential in it', () => {
  const task = { ...httpTask('GET', 'http://127.0.0.1/users/swordfish'), secrets: ['swordfish'] };
  expect(likenessOf(task, '').route()).toEqual(['users', '***', 'GET']);
});

test('nor has the message about a mistyped URL', async () => {
  expect((await sandbox().run('fetch --dry-run htp:/a?key=swordfish')).stderr).toContain("can't read htp:/a?key=***");
});
