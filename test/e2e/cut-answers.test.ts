import { expect, test } from 'vitest';
import { amazonEvent } from '../support/amazon-event.js';
import { sandbox, serve } from '../support/cli.js';

const json = (value) => JSON.stringify(value);
const sse = (...events) => events.map((event) => `data: ${json(event)}\n\n`).join('');
const PROMPT = { model: 'm', messages: [{ content: 'hi' }], max_tokens: 500 };
const delta = (finish = null, index = 0) => ({ choices: [{ index, delta: { content: 'a' }, finish_reason: finish }] });
const CLAUDE = sse(
  { type: 'message_start', message: { usage: { input_tokens: 100, output_tokens: 1 } } },
  { type: 'content_block_delta', delta: { text: 'a' } },
  { type: 'ping' },
);
const GEMINI = { candidates: [{ content: { parts: [] } }] };

/** Each case is the first answer to a job, its outcome and attempts, and a content type. Later answers are good. */
async function runCases(cases, job, flags = '') {
  const { url } = await serve((request, response, count) => {
    const [body, , type] = count === 1 ? cases[request.url.slice(1)] : ['{}'];
    if (type) response.setHeader('content-type', type);
    response.end(typeof body === 'string' || Buffer.isBuffer(body) ? body : json(body));
  });
  const names = Object.keys(cases);
  const input = names.map((name) => `${json({ url: `${url}/${name}`, ...job })}\n`).join('');
  const args = `fetch --json -k --retry-delay 1ms --no-adapt --max-outage 0 ${flags}`;
  const { records, stderr } = await sandbox().run(args.trim(), input);
  const got = records().map(({ outcome, attempts }, index) => `${names[index]} ${outcome} ${attempts}`);
  expect(got).toEqual(names.map((name) => `${name} ${cases[name][1]}`));
  return stderr;
}

test('an answer that is cut short, or is none, is tried again', async () => {
  const bodies = {
    chat: sse(delta()),
    completion: sse({ choices: [{ text: 'a', finish_reason: null }] }),
    'second-choice': sse(delta(null, 1), delta('stop')),
    'mid-event': `${sse(delta())}data: {"choi`,
    'mid-first-event': 'data: {"choi',
    'mid-field': `${sse(delta())}dat`,
    'mid-json': '{"choices":[{"message":{"content":"}]} done',
    responses: sse({ type: 'response.created' }, { type: 'response.output_text.done' }),
    anthropic: CLAUDE,
    ollama: '{"message":{"content":"a"},"done":false}\n',
    cohere: sse({ type: 'message-start' }, { type: 'content-end' }),
    'cohere-1': '{"event_type":"stream-start"}\n{"event_type":"text-generation"}\n',
    bedrock: amazonEvent({ contentBlockIndex: 0 }),
    'gemini-array': `[${json(GEMINI)},\n`,
    blank: '\n  \n',
    login: '<html>Login</html>',
  };
  const cases = Object.fromEntries(Object.entries(bodies).map(([name, body]) => [name, [body, 'ok 2']]));
  await runCases({ ...cases, comments: [': PROCESSING\n\n', 'ok 2', 'text/event-stream'] }, { json: PROMPT });
});

test('a whole answer passes with no note, however sloppy', async () => {
  const bodies = {
    'no-done': sse(delta(), delta('stop'), delta()),
    'no-finish': `${sse(delta())}data: [DONE]`,
    'no-blank-line': `${sse(delta())}data: ${json(delta('stop'))}`,
    'joined-events': `${sse(delta())}data: ${json(delta('stop'))}\ndata: [DONE]\n`,
    'own-end': sse(delta(), { finished: true }),
    'named-end': `${sse(delta())}event: done\ndata:\n\n`,
    unstreamed: { choices: [{ text: 'a' }] },
    responses: sse({ type: 'response.created' }, { type: 'response.completed' }),
    anthropic: CLAUDE + sse({ type: 'message_delta', delta: { stop_reason: 'end_turn' } }),
    ollama: '{"response":"a","done":false}\n{"response":"","done":true}',
    bedrock: Buffer.concat([amazonEvent({ contentBlockIndex: 0 }), amazonEvent({ stopReason: 'end_turn' })]),
    gemini: sse(GEMINI, { candidates: [{ content: {}, finishReason: 'STOP' }] }),
    operation: { name: 'operations/1', done: false },
    python: '{"score": NaN}',
    sound: Buffer.from([0xff, 0xfb, 0x90, 0, 0x7b, 0x22]),
    image: '<svg></svg>',
    plain: 'ok',
    cloudflare: { success: true, errors: [], result: { response: 'a' } },
  };
  const cases = Object.fromEntries(Object.entries(bodies).map(([name, body]) => [name, [body, 'ok 1']]));
  const stderr = await runCases({ ...cases, page: ['<html></html>', 'ok 1', 'text/plain'] }, { json: PROMPT });
  expect(stderr).not.toContain('counts as ok');
  await runCases({ page: ['<html></html>', 'ok 1'] }, { json: PROMPT }, '-H accept:text/html');
});

test("a vendor's own form of error is no answer, and a doubtful answer gets a note", async () => {
  const cases = {
    cloudflare: [{ success: false, errors: [{ code: 3040, message: 'Capacity' }], result: null }, 'ok 2'],
    'no-model': [{ success: false, errors: [{ code: 5007, message: 'No such model' }], result: {} }, 'failed 1'],
    baidu: [{ error_code: 18, error_msg: 'Open api qps request limit reached' }, 'ok 2'],
    'baidu-token': [{ error_code: 110, error_msg: 'Access token invalid' }, 'failed 1'],
    minimax: [{ base_resp: { status_code: 1002, status_msg: 'rate limit' } }, 'ok 2'],
    blocked: [{ promptFeedback: { blockReason: 'SAFETY' } }, 'failed 1'],
    verdict: [{ ok: false, reason: 'rude' }, 'ok 1'],
    gemini: [sse(GEMINI), 'ok 1'],
    empty: ['', 'ok 1'],
  };
  const stderr = await runCases(cases, { json: PROMPT });
  expect(stderr).toContain('may be cut short, as its stream ends with no finishReason');
  expect(stderr).toContain('a response to a prompt is empty');
  expect(stderr).toContain('a response has "ok": false in its JSON');
});

test("any request's own failure fails, and what may be a result gets one note", async () => {
  const rpc = (code, message = 'x') => ({ jsonrpc: '2.0', id: 1, error: { code, message } });
  const cases = {
    rpc: [rpc(429), 'ok 2'],
    'rpc-words': [rpc(-32005, 'rate limit exceeded'), 'ok 2'],
    'rpc-method': [rpc(-32601), 'failed 1'],
    slack: [{ ok: false, error: 'ratelimited' }, 'ok 2'],
    'slack-token': [{ ok: false, error: 'invalid_auth' }, 'failed 1'],
    vk: [{ error: { error_code: 6, error_msg: 'Too many requests per second' } }, 'ok 2'],
    maps: [{ results: [], status: 'OVER_QUERY_LIMIT' }, 'ok 2'],
    graphql: [{ errors: [{ message: 'x' }], data: null }, 'failed 1'],
    shopify: [{ errors: [{ message: 'x', extensions: { code: 'THROTTLED' } }], data: null }, 'ok 2'],
    reverted: [rpc(3), 'ok 1'],
    lookup: [{ ok: false, error: 'users_not_found' }, 'ok 1'],
    record: [{ id: 1, ok: false, error: 'timeout' }, 'ok 1'],
    checked: [{ ok: false, error: 'timeout' }, 'ok 1'],
    partial: [{ errors: [{ message: 'x' }], data: { a: 1 } }, 'ok 1'],
    verdict: [{ errors: [{ message: 'x' }] }, 'ok 1'],
  };
  const notes = (await runCases(cases, {})).match(/has "\w+" in its JSON/g);
  expect(notes.toSorted()).toEqual(['has "error" in its JSON', 'has "errors" in its JSON']);
  const query = {
    invalid: [{ errors: [{ message: 'x' }] }, 'failed 1'],
    fine: [{ data: {}, errors: [], error: null, error_code: 0, error_msg: 'success' }, 'ok 1'],
  };
  expect(await runCases(query, { json: { query: '{ a }' } })).not.toContain('counts as ok');
});

test("BigQuery's concurrent quota passes", async () => {
  const errors = [{ reason: 'quotaExceeded', message: 'Your project exceeded quota for concurrent queries' }];
  const { url } = await serve((_, response, count) =>
    response.writeHead(count === 1 ? 403 : 200).end(json(count === 1 ? { error: { errors } } : {})),
  );
  const { records } = await sandbox().run(`fetch --json --retry-delay 1ms --no-adapt --max-wait 20s ${url}`);
  expect(records()).toMatchObject([{ outcome: 'ok', attempts: 2 }]);
});

test.each([
  ['Titan', json({ inputTextTokenCount: 100, results: [{ tokenCount: 20 }] }), /240 tokens \(200 in, 40 out\)/],
  ...[5, 20].map((count) => [
    count === 5 ? 'xAI' : 'OpenAI',
    json({
      usage: {
        prompt_tokens: 100,
        completion_tokens: count,
        total_tokens: 120,
        completion_tokens_details: { reasoning_tokens: 15 },
      },
    }),
    /240 tokens \(200 in, 40 out\)/,
  ]),
  ['a server that counts no output', json({ choices: [{}], usage: { prompt_tokens: 9 } }), /no count of its output/],
  ['a cut stream', CLAUDE, /^(?!.*1 out).*cut short: its stream ends with no message_stop(?!.*1 out)/s],
])('the tokens of %s are settled, or stay charged', async (_, body, said) => {
  const { url } = await serve((_, response) => response.end(body));
  const input = `${json({ url, json: PROMPT })}\n`.repeat(2);
  expect((await sandbox().run('fetch --retries 0 --limit 9000/min,cost=tokens', input)).stderr).toMatch(said);
});
