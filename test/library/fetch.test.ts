import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Octokit } from '@octokit/core';
import { paginateRest } from '@octokit/plugin-paginate-rest';
import OpenAI from 'openai';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createLimiter } from '../../src/index.js';
import { eventually, lines, ROOT, sandbox, serve, serveStrictly } from '../support/cli.js';
import { strictPolicy } from '../support/strict-policy.js';

function limiterOf(options) {
  const limiter = createLimiter(options);
  onTestFinished(() => limiter.close());
  return limiter;
}

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, index) => call(index)));
const refusesOnce = (request, response, count) =>
  count === 1 ? response.writeHead(429, { 'retry-after-ms': '1' }).end('slow down') : response.end(request.url);

/** Serves `handler` to at most `limit` requests in any 250 ms, and counts the others. */
async function serveLimited(limit, handler) {
  const rule = strictPolicy({ limit, windowMs: 250 });
  const server = await serve((request, response) => {
    if (rule(performance.now()).allowed) return handler(request, response, server.seen.at(-1).body);
    server.refused += 1;
    response.writeHead(429).end();
  });
  return Object.assign(server, { refused: 0 });
}

/**
 * Runs `work` while the CLI sends requests under the same name. The server is in this process, and may see a request late,
 * so both give a long margin, which each reply ends.
 */
async function besideCli(box, url, seen, work) {
  const cli = box.start(`fetch -q --limit 10/250ms --margin 5s --store db --name api --url ${url}/cli/{}`, {
    input: lines(40, String),
  });
  await eventually(() => seen.length > 0);
  const result = await work();
  expect((await cli.ended).code).toBe(0);
  return result;
}

function answerAsOpenAi(_, response, body) {
  const { stream, messages } = JSON.parse(body || '{}');
  const content = messages?.[0].content;
  const usage = { prompt_tokens: 5, completion_tokens: 5, total_tokens: 10 };
  if (!stream) {
    const choices = [{ message: { content }, finish_reason: 'stop' }];
    return response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify({ choices, usage }));
  }
  const events = [{ choices: [{ delta: { content } }] }, { choices: [{ delta: {}, finish_reason: 'stop' }], usage }];
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  response.end(`${events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('')}data: [DONE]\n\n`);
}

async function ask(client, content, stream, model = 'm') {
  const answer = await client.chat.completions.create({
    model,
    max_tokens: 400,
    messages: [{ role: 'user', content }],
    stream,
  });
  if (!stream) return answer.choices[0].message.content;
  let text = '';
  for await (const { choices } of answer) text += choices[0].delta.content ?? '';
  return text;
}

describe('with real SDKs', () => {
  test('OpenAI, streamed and not, beside a CLI run on the same name, has none refused', async () => {
    const [box, server] = [sandbox(), await serveLimited(10, answerAsOpenAi)];
    const { fetch } = limiterOf({ limit: '10/250ms', margin: '5s', store: box.path('db'), name: 'api' });
    const client = new OpenAI({ fetch, maxRetries: 0, apiKey: 'k', baseURL: `${server.url}/v1` });
    const answers = await besideCli(box, server.url, server.seen, () =>
      times(30, (n) => ask(client, `q${n}`, n % 2 === 0)),
    );
    expect([answers, server.refused, server.seen.length]).toEqual([answers.map((_, n) => `q${n}`), 0, 70]);
  });

  test("Octokit's paging, beside a CLI run on the same name, has none refused", async () => {
    const box = sandbox();
    const server = await serveLimited(10, (request, response) => {
      const page = Number(/page=(\d+)/.exec(request.url)?.[1] ?? 1);
      const link = page < 25 ? { link: `<${server.url}/issues?page=${page + 1}>; rel="next"` } : {};
      response.writeHead(200, { 'content-type': 'application/json', ...link }).end(`[${page}]`);
    });
    const { fetch } = limiterOf({ limit: '10/250ms', margin: '5s', store: box.path('db'), name: 'api' });
    const octokit = new (Octokit.plugin(paginateRest))({ baseUrl: server.url, request: { fetch } });
    const pages = await besideCli(box, server.url, server.seen, () => octokit.paginate('GET /issues'));
    expect([pages, server.refused]).toEqual([Array.from({ length: 25 }, (_, n) => n + 1), 0]);
  });

  test.each([false, true])('tokens are settled from the answer, for each model (stream: %s)', async (stream) => {
    const { url } = await serve((request, response) =>
      answerAsOpenAi(request, response, JSON.stringify({ stream, messages: [{ content: 'a' }] })),
    );
    const limiter = limiterOf({ limit: '1000/h,cost=tokens,per=model' });
    const client = new OpenAI({ fetch: limiter.fetch, maxRetries: 0, apiKey: 'k', baseURL: `${url}/v1` });
    // Only two would fit if their max_tokens stayed charged.
    for (let n = 0; n < 6; n++) await ask(client, 'a', stream);
    const fits = async (key, cost) => (await limiter.tryAcquire({ key, cost })).allowed;
    expect([await fits('m', 941), await fits('m', 940), await fits('other', 1000)]).toEqual([false, true, true]);
  });
});

test("with no limit, it follows the server's headers", async () => {
  const server = await serveStrictly({ limit: 10, windowMs: 1000, policy: 'fixed', dialect: 'ietf' });
  const { fetch } = limiterOf();
  const statuses = await times(25, async () => (await fetch(server.url)).status);
  expect([new Set(statuses), server.score().refused]).toEqual([new Set([200]), 0]);
});

test('an HTTP error is returned whole, and a network error is thrown as fetch throws it', async () => {
  const long = 'x'.repeat(300_000);
  const { url, seen } = await serve((request, response) =>
    request.url === '/reset' ? response.destroy() : response.writeHead(404, { 'x-a': 'b' }).end(long),
  );
  const { fetch } = limiterOf();
  const response = await fetch(`${url}/a`);
  expect([response.status, response.url, response.headers.get('x-a'), await response.text()]).toEqual([
    404,
    `${url}/a`,
    'b',
    long,
  ]);
  await expect(fetch(`${url}/reset`, { method: 'POST' })).rejects.toMatchObject({
    name: 'TypeError',
    cause: { code: 'UND_ERR_SOCKET' },
  });
  await expect(fetch('no URL')).rejects.toThrow(TypeError);
  expect([await (await fetch('data:,hi')).text(), seen.length]).toEqual(['hi', 2]);
});

describe('after a refusal', () => {
  const form = new FormData();
  form.set('a', new Blob(['sent']), 'a.txt');
  const post = (body) => ({ method: 'POST', body, duplex: 'half' });
  test.each([
    ['text', (url) => [url, post('sent')]],
    ['a blob', (url) => [url, post(new Blob(['sent']))]],
    ['a form', (url) => [url, post(form)]],
    ["a Request's text", (url) => [new Request(url, post('sent'))]],
  ])('%s is sent again', async (_, argsFor) => {
    const { url, seen } = await serve(refusesOnce);
    const { status } = await limiterOf().fetch(...argsFor(url));
    expect([status, seen.map(({ body }) => body.includes('sent'))]).toEqual([200, [true, true]]);
    const { headers, body } = seen[1];
    expect(body).toContain(/boundary=(.*)/.exec(headers['content-type'])?.[1] ?? '');
  });

  test.each([
    ['a stream', (url) => [url, post(Readable.from([Buffer.from('sent')]))]],
    ["a Request's stream", (url) => [new Request(url, post(new Blob(['sent']).stream()))]],
  ])('%s is not sent twice', async (_, argsFor) => {
    const { url, seen } = await serve(refusesOnce);
    const response = await limiterOf().fetch(...argsFor(url));
    expect([response.status, await response.text(), seen.map(({ body }) => body)]).toEqual([
      429,
      'slow down',
      ['sent'],
    ]);
  });
});

test('each redirect takes a permit, and another origin gets no credentials', async () => {
  const other = await serve();
  const { url } = await serve((_, response) => response.writeHead(307, { location: `${other.url}/b` }).end());
  const limiter = limiterOf({ limit: '3/h' });
  const response = await limiter.fetch(url, { method: 'PUT', body: new Blob(['x']), headers: { 'x-api-key': 'k' } });
  expect([response.redirected, response.clone().url, other.seen[0].body, other.seen[0].headers['x-api-key']]).toEqual([
    true,
    `${other.url}/b`,
    'x',
    undefined,
  ]);
  expect([(await limiter.fetch(url, { redirect: 'manual' })).status, (await limiter.tryAcquire()).allowed]).toEqual([
    307,
    false,
  ]);
});

test('an abort ends the wait, and nothing is sent', async () => {
  const { url, seen } = await serve();
  const { fetch } = limiterOf({ limit: '1/h' });
  await fetch(url);
  await expect(fetch(url, { signal: AbortSignal.timeout(20) })).rejects.toMatchObject({ name: 'TimeoutError' });
  expect(seen).toHaveLength(1);
});

test.each(['jobs', 'slots'])(
  'a response streams, and is one of the %s until it ends, is cancelled or is aborted',
  async (option) => {
    const open = [];
    const { url, seen } = await serve((request, response) =>
      request.url === '/short' ? response.end('a') : open.push(response) && response.write('first'),
    );
    const limiter = limiterOf({ [option]: 1 });
    const control = new AbortController();
    for (const end of [(_, server) => server.end(), (reader) => reader.cancel(), () => control.abort()]) {
      const reader = (await limiter.fetch(url, { signal: control.signal })).body.getReader();
      expect(Buffer.from((await reader.read()).value).toString()).toBe('first');
      const [before, next] = [seen.length, limiter.fetch(`${url}/short`)];
      await sleep(50);
      expect(seen.length).toBe(before);
      end(reader, open.at(-1));
      // Its body is never read, and must not keep the place.
      expect((await next).status).toBe(200);
    }
  },
);

test('a form is sent as it was at the call, and a Request serves as the options', async () => {
  const { url, seen } = await serve();
  const [{ fetch }, form] = [limiterOf({ jobs: 1 }), new FormData()];
  await times(2, (n) => {
    form.set('v', `value ${n}`);
    return fetch(url, { method: 'POST', body: form });
  });
  await fetch(url, new Request(url, { method: 'DELETE', headers: { a: '1' } }));
  expect(seen.map(({ method, body, headers }) => [method, /value \d/.exec(body)?.[0] ?? headers.a])).toEqual([
    ['POST', 'value 0'],
    ['POST', 'value 1'],
    ['DELETE', '1'],
  ]);
});

test('under jobs, bodies may be read after all the calls, and a fetch inside wrap is refused', async () => {
  const { url } = await serve((_, response) => response.end(Buffer.alloc(5 << 20)));
  const limiter = limiterOf({ jobs: 1 });
  for (const response of await times(3, () => limiter.fetch(url)))
    expect((await response.arrayBuffer()).byteLength).toBe(5 << 20);
  await expect(limiter.wrap(() => limiter.fetch(url))()).rejects.toThrow('Use only one');
});

test('jobs bounds the wrapped calls that run at once', async () => {
  let [running, most] = [0, 0];
  const call = limiterOf({ jobs: 3 }).wrap(async () => {
    most = Math.max(most, ++running);
    await new Promise((resolve) => setTimeout(resolve, 1));
    running -= 1;
  });
  await times(20, call);
  expect(most).toBe(3);
});

test('it loads with require, can replace the global fetch, and changes nothing else in the process', async () => {
  const { url } = await serve(refusesOnce);
  const script = `
    const state = () => JSON.stringify([v8.cachedDataVersionTag(), process.eventNames().map(String), Error.stackTraceLimit]);
    const dispatcher = () => globalThis[Symbol.for('undici.globalDispatcher.1')];
    new Request('data:,');
    const [before, own] = [state(), dispatcher()];
    const limiter = require('throttle-runner').createLimiter({ rate: '100/s' });
    globalThis.fetch = limiter.fetch;
    fetch('${url}/a').then((response) => response.text()).then((text) => console.log(text, state() === before, dispatcher() === own));`;
  const { stdout } = await sandbox().launch('/bin/sh', ['-c', 'cd "$0" && exec "$NODE" -e "$1"', ROOT, script]).ended;
  expect(stdout).toBe('/a true true\n');
});
