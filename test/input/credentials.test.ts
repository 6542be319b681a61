import { expect, test } from 'vitest';
import { httpTask } from '../../src/job/http-task.js';
import { secretsOf } from '../../src/job/task-secrets.js';
import { storedKeyOf } from '../../src/limiter/stored-key.js';
import { quotaKeyOf } from '../../src/servers/scopes/quota-key.js';
import { secretsIn, secretsInEnvironment, secretsInHeader } from '../../src/support/credentials.js';
import { hideInChunks, hideValues, redact } from '../../src/support/secrets.js';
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

test.each([
  '/?auth[token]=§&a=1',
  '/?a=1&user%5Bpassword%5D=§',
  '/?users%5b0%5d%5bpwd%5d=§',
  '/?api[key]=§&token[]=§&author[password]=§',
  'curl -d user[password]=§ x',
  '{"user[password]":"§"}',
  '/?consumer_key=§&wskey=§&myAppKey=§',
  '{"consumerKey":"§","private_key":"§"}',
  "x --license-key § -H 'wskey: §'",
  '<a><user>ann</user><password>§</password></a>',
  '<w:Password Type="text">\n  §\n</w:Password>',
  '<token><![CDATA[§]]></token>',
  'Content-Disposition: form-data; name="password"\r\n\r\n§\r\n--b',
  '/?next=https%3A%2F%2Fa.test%2Fcaf%C3%A9%3Ftoken%3D§%26a%3D1&b=2',
  '/?next=%2F%3Fnext%3D%252F%253Fauth%25255Btoken%25255D%253D§%2526a%253D1',
  '/?next=https%3A%2F%2F§%40a.test',
  'a=%7B%22token%22%3A+%22§%22%7D',
])('%j hides its credentials, and no more', (text) => {
  expect(redact(text.replaceAll('§', 'a%2Bb'))).toBe(text.replaceAll('§', '***'));
});

test.each([
  '/?sort_key=a&monkey=b&newskey=c&sort[key]=d&tags[0][key]=e&filter[author]=f&page[size]=1&usage[max_tokens]=2',
  '{"sort_key":"a","whatsappKey":"b"}',
  '<Key>a.jpg</Key><author>Ann</author><auth>\n <user>ann</user>\n</auth><a><token/>b</a>',
  'give <token> first, <b>then</b> run',
  '/?next=https%3A%2F%2Fa.test%2F%3Fsort_key%3Dname',
])('%j has none', (text) => {
  expect(redact(text)).toBe(text);
});

test.each(['/?next=%3Ftoken%3Dsword%2526fish', '<password>sword&amp;fish</password>'])(
  'that of %s is hidden where it is quoted decoded',
  (text) => {
    expect(hideValues('bad sword&fish', secretsIn(text))).toBe('bad ***');
  },
);

test('further forms leave the places that bookmarks refer to, and the plain key of a budget', () => {
  const url = 'http://127.0.0.1/?wskey=a&auth[token]=b&key=c';
  const task = { ...httpTask('POST', url, { wskey: 'd' }, Buffer.from('password=e')), secrets: ['f'] };
  expect([...new Set(secretsOf(task))]).toEqual(['c', 'e', 'f', 'd', 'b', 'a']);
  for (const plain of ['http://127.0.0.1/?auth[token]=b', 'http://127.0.0.1/?consumer_key=a'])
    expect(storedKeyOf('url', plain, () => [], true)).toEqual({ key: expect.stringMatching(/^#/), otherKey: plain });
});

test('the start of one that was cut is hidden, and no other text before a cut', () => {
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
  expect(quotaKeyOf(task, '').route()).toEqual(['users', '***', 'GET']);
});

test('nor has the message about a mistyped URL', async () => {
  expect((await sandbox().run('fetch --dry-run htp:/a?key=swordfish')).stderr).toContain("can't read htp:/a?key=***");
});
