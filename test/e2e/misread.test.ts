import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { amazonEvent } from '../support/amazon-event.js';
import { lines, sandbox, serve } from '../support/cli.js';

const json = (value) => JSON.stringify(value);
const event = (name, data) => `${name ? `event: ${name}\n` : ''}data: ${json(data)}\n\n`;
const PROMPT = { model: 'm', messages: [{ content: 'hi' }] };
const LONG = event('', { choices: [{ delta: { content: 'x'.repeat(1000) } }], error: null }).repeat(1500);
const OVERLOADED = { type: 'error', error: { type: 'overloaded_error', message: 'Overloaded' } };
const failedResponse = (code) => event('response.failed', { type: 'response.failed', response: { error: { code } } });
const onLinux = test.skipIf(process.platform !== 'linux');

/** The first answer to each job, and then the job's outcome and attempts. Later answers are good. */
const ANSWERS = {
  openrouter: [`\n \n${json({ error: { code: 429, message: 'slow' } })}`, 'ok 2'],
  'openrouter-502': [json({ error: { code: 502, message: 'down' }, user_id: 'u' }), 'ok 2'],
  'openrouter-402': [json({ error: { code: 402, message: 'pay' } }), 'failed 1'],
  'in-a-choice': [json({ choices: [{ finish_reason: 'error', error: { code: 400, message: 'no' } }] }), 'failed 1'],
  anthropic: [event('error', OVERLOADED), 'ok 2'],
  'long-stream': [LONG + event('error', OVERLOADED), 'ok 2'],
  'mid-stream': [`${LONG}${event('', { error: { message: 'no' } })}${LONG}data: [DONE]\n\n`, 'failed 1'],
  'plain-event': ['event: error\ndata: it broke\n\n', 'failed 1'],
  openai: [failedResponse('server_error'), 'ok 2'],
  'openai-prompt': [failedResponse('invalid_prompt'), 'failed 1'],
  'openai-quota': [failedResponse('insufficient_quota'), 'failed 1'],
  'openai-whole': [json({ status: 'failed', output: [], error: { code: 'rate_limit_exceeded' } }), 'ok 2'],
  ollama: [`${lines(3, () => json({ response: 'a' }))}${json({ error: 'the runner stopped' })}\n`, 'failed 1'],
  gemini: [json([{ candidates: [] }, { error: { code: 500, status: 'INTERNAL' } }]), 'ok 2'],
  'gemini-bare': [`${event('', { candidates: [] })}${JSON.stringify({ error: { code: 400 } }, null, 2)}\n`, 'failed 1'],
  cohere: [event('message-end', { delta: { finish_reason: 'ERROR' } }), 'failed 1'],
  deepseek: [json({ choices: [{ finish_reason: 'insufficient_system_resource' }] }), 'ok 2'],
  bedrock: [Buffer.concat([amazonEvent({}), amazonEvent({}, ':exception-type', 'throttlingException')]), 'ok 2'],
  minimax: [json({ base_resp: { status_code: 2013, status_msg: 'bad' } }), 'failed 1'],
  null: [json({ status: 'completed', error: null, output: [] }), 'ok 1'],
  empty: [json({ choices: [], error: {}, base_resp: { status_code: 0 } }), 'ok 1'],
  zero: [json({ data: [1], error: { code: 0, message: 'success' } }), 'ok 1'],
  quoted: [json({ content: [{ text: event('error', OVERLOADED) }, { input: OVERLOADED }] }), 'ok 1'],
  'quoting-stream': [LONG + event('delta', { delta: { text: event('error', OVERLOADED) } }), 'ok 1'],
  'get-bare': [json({ error: { code: 500, message: 'Unable to complete operation' } }), 'ok 2'],
  'get-record': [json({ id: 'op1', status: 'failed', error: { code: 500, message: 'its own' } }), 'ok 1'],
  'get-log': [lines(3, () => json({ error: { code: 500 } })), 'ok 1'],
};

test('an error inside a 200 is refused, retried or failed as its code says, and a result is left alone', async () => {
  const { url, seen } = await serve((request, response, count) =>
    response.end(count === 1 ? ANSWERS[request.url.slice(1)][0] : '{}'),
  );
  const names = Object.keys(ANSWERS);
  const jobs = names.map((name) => json({ url: `${url}/${name}`, ...(!name.startsWith('get') && { json: PROMPT }) }));
  const box = sandbox({ jobs: `${jobs.join('\n')}\n` });
  const args = 'fetch --json -k --retry-delay 1ms --no-adapt --max-outage 0 --resume j jobs';
  const { records, code } = await box.run(args);
  const got = records().map(({ outcome, attempts }, index) => `${names[index]} ${outcome} ${attempts}`);
  expect([got, code]).toEqual([names.map((name) => `${name} ${ANSWERS[name][1]}`), 1]);
  seen.length = 0;
  await box.run(args);
  expect(seen).toHaveLength(names.filter((name) => ANSWERS[name][1] === 'failed 1').length);
});

test('any other stream fails only if it ends with an error', async () => {
  const [item, error] = [{ status: 'failed', error: { code: 500 } }, { error: 'broke' }];
  const cases = [
    ['GET', 'text/event-stream', LONG + event('error', error), 'failed'],
    ['POST', 'text/event-stream', event('error', error) + event('', item), 'ok'],
    ['POST', 'application/x-ndjson', `${lines(40_000, () => json(item))}${json(error)}\n`, 'failed'],
    ['POST', 'application/x-ndjson', lines(2, () => json(item)), 'ok'],
    ['GET', 'application/x-ndjson', lines(2, () => json(error)), 'ok'],
  ];
  const { url } = await serve((request, response) => {
    const [, type, body] = cases[request.url.slice(1)];
    response.setHeader('content-type', type).end(body);
  });
  const input = cases.map(([method], index) => `${json({ url: `${url}/${index}`, method })}\n`).join('');
  const { records } = await sandbox().run('fetch --json -k', input);
  expect(records().map(({ outcome }) => outcome)).toEqual(cases.map((each) => each[3]));
});

test.each(['out.json', '/dev/null'])('such an error is not saved to %s, and its line hides the key', async (path) => {
  const { url } = await serve(({ headers }, response) =>
    response.end(LONG + event('error', { error: { message: `bad ${headers['x-api-key']}` } })),
  );
  const box = sandbox({ jobs: json({ url, json: PROMPT }) });
  const { code, stderr } = await box.run(`fetch -H x-api-key:sk-12345678 -o ${path} jobs`);
  expect([code, box.has('out.json')]).toEqual([1, false]);
  expect(stderr).toContain('an error inside HTTP 200: {"error":{"message":"bad ***"}}');
});

test('--retry-on retries a 2xx or a 3xx, and a range of exit codes does not', async () => {
  const { url } = await serve((request, response, count) => {
    const [, status, times] = request.url.split('/').map(Number);
    response.writeHead(count <= times ? status : 200, status === 302 ? { location: '/200/0' } : {}).end(`${count}`);
  });
  const box = sandbox();
  const paths = ['202/2', '204/1', '302/1', '303/1', '202/9', '201/1'];
  const input = paths.map((path) => `${url}/${path}\n`).join('');
  const { records } = await box.run('fetch --json -k --retry-delay 1ms --retry-on 202,204,3xx,1-255', input);
  expect(records().map(({ outcome, attempts }) => `${outcome} ${attempts}`)).toEqual([
    'ok 3',
    'ok 2',
    'ok 2',
    'ok 2',
    'failed 4',
    'ok 1',
  ]);
  expect((await box.run(`fetch --retry-delay 1ms --retry-on 202 -o f ${url}/202/1/f`)).code).toBe(0);
  expect(box.read('f')).toBe('2');
  const proxy = await box.proxy(`--upstream ${url} --retry-delay 1ms --retry-on 202`);
  const through = (path) => fetch(proxy.url + path).then(async (reply) => `${reply.status} ${await reply.text()}`);
  expect([await through('/202/2/p'), await through('/202/9/p')]).toEqual(['200 3', '202 4']);
});

test('the proxy sees a refusal however it is packed, and passes on another failure as it came', async () => {
  const packers = { gzip: gzipSync, deflate: deflateSync, raw: deflateRawSync, br: brotliCompressSync };
  const bodies = { own: 'Slow down', vendor: json({ __type: 'ThrottlingException' }), other: 'no' };
  const { url } = await serve((request, response, count) => {
    const [, packing, body] = request.url.split('/');
    const headers = { 'content-encoding': packing === 'raw' ? 'deflate' : packing };
    response.writeHead(count === 1 ? 400 : 200, headers).end(packers[packing](count === 1 ? bodies[body] : 'fine'));
  });
  const proxy = await sandbox().proxy(`--upstream ${url} --retry-delay 1ms --no-adapt --throttled-when slow.down`);
  for (const packing of Object.keys(packers)) {
    const texts = [];
    for (const body of Object.keys(bodies)) texts.push(await (await fetch(`${proxy.url}/${packing}/${body}`)).text());
    expect([packing, ...texts]).toEqual([packing, 'fine', 'fine', 'no']);
  }
});

onLinux('a command that is killed by a signal with no name has failed', async () => {
  const box = sandbox();
  const { records } = await box.run('run --json -j 1', 'kill -34 $$\necho a; kill -64 $$\nexit 0\nexit 34\n');
  expect(records()).toMatchObject([
    { outcome: 'failed', exitCode: null, signal: 'SIG34', error: 'killed by SIG34' },
    { outcome: 'failed', signal: 'SIG64' },
    { outcome: 'ok' },
    { exitCode: 34, signal: null },
  ]);
  expect((await box.run(['exec', '--', 'sh', '-c', 'kill -35 $$'])).code).toBe(163);
  const { url } = await serve();
  expect((await box.run(['fetch', '--auth-command', 'echo half; kill -34 $$', url])).stderr).toContain('SIG34');
});

test('403s in a row renew the token', async () => {
  const { url, seen } = await serve(({ headers }, response) =>
    response.writeHead(seen.length > 5 && headers.authorization === 'Bearer 1' ? 403 : 200).end(),
  );
  const args = ['fetch', '--auth-command', 'echo >> runs; wc -l < runs | tr -d " "'];
  const box = sandbox();
  expect([
    (
      await box.run(
        args,
        lines(20, (n) => `${url}/${n}`),
      )
    ).code,
    box.read('runs'),
  ]).toEqual([0, '\n\n']);
});

const gemini = (quotaId) => ({ error: { details: [{ violations: [{ quotaId }] }, { retryDelay: '0.01s' }] } });
const alibaba = { error: { code: 'insufficient_quota', message: 'See https://example.com/error-code#token-limit' } };

test('a spent day holds the jobs, a spend limit is final, and a minute passes', async () => {
  const cases = [
    [403, { error: { errors: [{ reason: 'quotaExceeded' }] } }, 'limited 1'],
    [429, gemini('GenerateRequestsPerDayPerProjectPerModel'), 'limited 1'],
    [429, [gemini('GenerateRequestsPerDayPerProjectPerModel')], 'limited 1'],
    [429, { error: { message: 'Rate limit exceeded: free-models-per-day' } }, 'limited 1'],
    [429, gemini('GenerateRequestsPerMinutePerProjectPerModel'), 'ok 2'],
    [429, { error: { details: { error_code: 'enforced_spend_limit_reached' } } }, 'failed 1'],
    [429, { error: { message: 'Your project has exceeded its monthly spending cap.' } }, 'failed 1'],
    [429, { error: { message: 'on requests per day (RPD): Limit 9. Please try again in 7m12s.' } }, 'limited 1'],
    [429, alibaba, 'ok 2'],
  ];
  const servers = await Promise.all(
    cases.map(([status, body]) =>
      serve((_, response, count) => response.writeHead(count === 1 ? status : 200).end(count === 1 ? json(body) : '')),
    ),
  );
  const input = servers.map(({ url }) => `${url}\n`).join('');
  const { records } = await sandbox().run('fetch --json -k --retry-delay 1ms --max-wait 1s', input);
  expect(records().map(({ outcome, attempts }) => `${outcome} ${attempts}`)).toEqual(cases.map((each) => each[2]));
});

test.each([[{ 'x-rl': '0', 'x-ttl': '60' }], [{ ratelimit: 'default;a=0;w=60' }]])('%j is read', async (headers) => {
  const { url, seen } = await serve((_, response) => response.writeHead(200, headers).end());
  const { code } = await sandbox().run(
    'fetch --max-wait 1s',
    lines(3, (n) => `${url}/${n}`),
  );
  expect([code, seen.length]).toEqual([75, 1]);
});

test('a budget of tokens is used to its end under --on-limit fail, and zeros do not lift it', async () => {
  const { url } = await serve((request, response) => {
    const count = request.url.includes('zero') ? 0 : 50;
    response.end(json({ usage: { inputTokens: count, outputTokens: count } }));
  });
  const run = (model) =>
    sandbox().run(
      'fetch --limit 5000/365d,cost=tokens --on-limit fail',
      lines(100, () => json({ url: `${url}/model/${model}/converse`, json: { messages: PROMPT.messages } })),
    );
  expect((await run('m')).stderr).toMatch(/(49|50) ok, 5[01] limited/);
  expect((await run('zero')).stderr).toMatch(/only zeros.*settle=PATH.* 2 ok, 98 limited/s);
});
