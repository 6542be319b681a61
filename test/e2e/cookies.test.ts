import { expect, test } from 'vitest';
import { credentialOf } from '../../src/engine/credential.js';
import { passOnCookies } from '../../src/executors/http/cookies.js';
import { httpTask, redirected } from '../../src/job/http-task.js';
import { sandbox, serve } from '../support/cli.js';

const redirect = (response, location, cookies = []) =>
  response.writeHead(302, { location, 'set-cookie': cookies }).end();
const cookiesSeen = ({ seen }) => seen.map(({ url, headers }) => [url, headers.cookie]);

test("a redirect's cookie goes with the job's later hops and retries, and with no other job", async () => {
  const server = await serve(({ url }, response, times) => {
    if (url === '/a') redirect(response, '/b', ['one=1', 'two=2']);
    else if (url === '/b') redirect(response, '/c', ['two=; Max-Age=0', 'three=3']);
    else if (url === '/other') redirect(response, '/d');
    else response.writeHead(url === '/c' && times === 1 ? 500 : 200).end();
  });
  const { code } = await sandbox().run(`fetch -j 1 --retry-delay 1ms ${server.url}/a ${server.url}/other`);
  expect(code).toBe(0);
  expect(cookiesSeen(server).sort()).toEqual([
    ['/a', undefined],
    ['/b', 'one=1; two=2'],
    ['/c', 'one=1; three=3'],
    ['/c', 'one=1; three=3'],
    ['/d', undefined],
    ['/other', undefined],
  ]);
});

test('its path, domain and expiry are obeyed, and one that is no cookie is left out', async () => {
  const cookies = [
    'a=1; Path=/in',
    'b=1; Path=/out',
    'c=1; Domain=example.com',
    'd=1; Expires=Thu, 01 Jan 1970 00:00:01 GMT',
    ';;',
    `e=${'x'.repeat(5000)}`,
  ];
  const server = await serve(({ url }, response) =>
    url === '/' ? redirect(response, '/in/x', cookies) : response.end(),
  );
  expect((await sandbox().run(`fetch ${server.url}/`)).code).toBe(0);
  expect(server.seen[1].headers.cookie).toBe('a=1');
});

test("it joins the user's own, and neither goes to another host", async () => {
  const other = await serve((_, response) => redirect(response, `${server.url}/back`));
  const server = await serve(({ url }, response) => {
    if (url === '/a') redirect(response, '/b', ['set=1', 'both=new']);
    else if (url === '/b') redirect(response, `${other.url.replace('127.0.0.1', 'localhost')}/away`);
    else response.end();
  });
  expect((await sandbox().run(['fetch', '-H', 'Cookie: own=1; both=old', `${server.url}/a`])).code).toBe(0);
  expect([...cookiesSeen(server), ...cookiesSeen(other)]).toEqual([
    ['/a', 'own=1; both=old'],
    ['/b', 'own=1; set=1; both=new'],
    ['/back', 'set=1; both=new'],
    ['/away', undefined],
  ]);
});

test('it is not printed, by a loop or by an error that quotes it', async () => {
  const { url } = await serve((request, response) => {
    if (request.url === '/quote') response.writeHead(403).end('who is swordfish?');
    else redirect(response, request.url === '/loop' ? '/loop' : '/quote', ['a=1', 'id=swordfish']);
  });
  const box = sandbox();
  const [loop, quote] = [await box.run(`fetch -v --json ${url}/loop`), await box.run(`fetch -v ${url}/`)];
  expect([loop.code, quote.code]).toEqual([1, 1]);
  expect(quote.stderr).toContain('who is ***?');
  expect(loop.stdout + loop.stderr + quote.stdout + quote.stderr).not.toContain('swordfish');
});

test('a hop with a cookie has the credential that it had without', async () => {
  const task = httpTask('GET', 'http://127.0.0.1/a', { authorization: 'Bearer token' });
  const reply = { headers: { 'set-cookie': 'session=1' } };
  const { redirect: hop } = await passOnCookies(task, { reply, redirect: redirected(task, 302, '/b') });
  expect([hop.cookies.getCookieStringSync(hop.url), credentialOf(hop)]).toEqual(['session=1', credentialOf(task)]);
});
