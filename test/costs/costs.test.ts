import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Accountant } from '../../src/costs/accountant.js';
import { Usage } from '../../src/costs/usage.js';
import { inactivityTimeoutMs } from '../../src/executors/http/executor.js';
import { httpTask } from '../../src/job/http-task.js';
import { promptOf } from '../../src/job/prompt.js';
import { DocumentReader } from '../../src/servers/signals/documents.js';
import { amazonEvent } from '../support/amazon-event.js';
import { SimClock } from '../support/sim-clock.js';
import { requests, simulate } from '../support/simulation.js';

const MIN = 60_000;
const sse = (...events) => events.map((event) => `event: x\r\ndata: ${JSON.stringify(event)}\r\n\r\n`).join('');
const promptFor = (body, path = 'v1/chat/completions') =>
  promptOf(httpTask('POST', `http://api.test/${path}`, {}, Buffer.from(JSON.stringify(body))));
const chat = (count, content = 'word '.repeat(80), extra = {}) =>
  requests(count, () => ({
    url: 'http://api.test/v1/chat/completions',
    method: 'POST',
    body: { model: 'm', max_tokens: 500, messages: [{ content }], ...extra },
  }));
const using = (input, output) => ({
  body: JSON.stringify({ usage: { prompt_tokens: input, completion_tokens: output } }),
});

function run(jobs, options) {
  const clock = new SimClock();
  return simulate(jobs, { clock, pricing: new Accountant({ clock }), latencyMs: 2000, ...options });
}

test.each([
  ['OpenAI chat', '{"usage":{"prompt_tokens":10,"completion_tokens":5,"total_tokens":15}}'],
  [
    'its stream',
    `${sse({ usage: null, text: 'é' }, { usage: { prompt_tokens: 10, completion_tokens: 5 } })}data: [DONE]\n\n`,
  ],
  [
    'OpenAI responses',
    sse({ type: 'response.incomplete', response: { usage: { input_tokens: 10, output_tokens: 5, total_tokens: 15 } } }),
  ],
  [
    'Anthropic',
    '{"usage":{"input_tokens":4,"cache_creation_input_tokens":6,"cache_read_input_tokens":900,"output_tokens":5}}',
  ],
  [
    'its stream',
    sse(
      { message: { usage: { input_tokens: 10, output_tokens: 1 } } },
      { usage: { output_tokens: 3 } },
      { usage: { output_tokens: 5 } },
    ),
  ],
  [
    'Gemini',
    '[{"usageMetadata":{"promptTokenCount":10}},{"usageMetadata":{"promptTokenCount":10,"candidatesTokenCount":2,"thoughtsTokenCount":3}}]',
  ],
])('property: the usage of %s is read however it is cut up', (_, text) => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 40 }), (size) => {
      const [usage, bytes] = [new Usage(), Buffer.from(text)];
      const reader = new DocumentReader(
        (document) => usage.add(document),
        () => undefined,
      );
      for (let at = 0; at < bytes.length; at += size) reader.write(bytes.subarray(at, at + size));
      reader.end();
      expect(usage.tokens).toEqual({ total: 15, input: 10, output: 5 });
    }),
  );
});

test.each([
  [{ image_url: { url: `data:image/png;base64,${'QUJD'.repeat(99_999)}` } }],
  [{ source: { type: 'base64', data: 'QUJD'.repeat(99_999) } }],
  [{ inlineData: { data: 'QUJD'.repeat(99_999) } }],
  [{ anything: 'QUJ3b2xk'.repeat(99_999) }],
])('encoded data is not text %#', (part) => {
  expect(promptFor({ model: 'm', messages: [{ content: [part] }] })).toMatchObject({
    media: 1,
    size: expect.toSatisfy((size) => size < 20),
  });
});

test("a request's model and bound are found, and other requests are no prompts", () => {
  expect(
    promptFor({ contents: [{}], generationConfig: { maxOutputTokens: 9 } }, 'v1beta/models/g-2.5:generateContent'),
  ).toMatchObject({ model: 'g-2.5', maxTokens: 9 });
  expect([promptFor({ model: 'Golf', year: 2019 }, 'cars'), promptFor({ messages: ['hi'] }, 'chat')]).toEqual([
    undefined,
    undefined,
  ]);
});

test.each(['', ',fixed', ',bucket=20000'])(
  'under 20000/min%s, settling takes the time that the real usage needs',
  async (kind) => {
    const { spanMs } = await run(chat(1050), { limit: `20000/min${kind},cost=tokens`, server: () => using(100, 100) });
    expect(spanMs / (9.5 * MIN)).toSatisfy((ratio) => ratio > 0.99 && ratio < 1.15);
  },
);

test('an even pace of tokens keeps to the real usage too', async () => {
  const { spanMs } = await run(chat(1000), { rate: '20000/min,cost=tokens', server: () => using(100, 100) });
  expect(spanMs / (10 * MIN)).toSatisfy((ratio) => ratio > 0.98 && ratio < 1.15);
});

test('a server that keeps all of max_tokens is found out by a few refusals', async () => {
  const log = [];
  const server = ({ at }) =>
    log.filter((time) => time > at - MIN).length < 40 && log.push(at) ? using(100, 100) : { status: 429, takesMs: 20 };
  const { refused, spanMs } = await run(chat(400), { limit: '20000/min,cost=tokens', jobs: 4, server });
  expect([refused <= 8, spanMs < 1.1 * 9 * MIN]).toEqual([true, true]);
});

test('one stray refusal stops the giving back for two windows only', async () => {
  const server = ({ seq, attempt }) => (seq === 80 && attempt === 1 ? { status: 429 } : using(100, 100));
  expect((await run(chat(2000), { limit: '20000/min,cost=tokens', server })).spanMs).toBeLessThan(23 * MIN);
});

test('counting tokens is no prompt, and a request that is turned down costs no output', async () => {
  expect(promptFor({ model: 'm', messages: [{}] }, 'v1/messages/count_tokens')).toBeUndefined();
  expect(
    (await run(chat(5), { limit: '500/min,cost=output_tokens', server: () => ({ status: 400 }) })).spanMs,
  ).toBeLessThan(MIN);
});

test('a 529 now and then teaches no pace', async () => {
  const { spanMs } = await run(chat(200), {
    latencyMs: 100,
    server: ({ seq, attempt }) => ({ status: seq % 20 === 0 && attempt === 1 ? 529 : 200 }),
  });
  expect(spanMs).toBeLessThan(4000);
});

test('an estimate never makes a job unable to fit, and a field of its own is no estimate', async () => {
  const options = { limit: '1000/min,cost=tokens', server: () => using(10, 10) };
  expect((await run(chat(2, 'word '.repeat(9999)), options)).outcomes).toEqual(['ok', 'ok']);
  expect(
    (
      await run(
        chat(2).map((job) => ({ ...job, tokens: 600 })),
        options,
      )
    ).spanMs,
  ).toBeGreaterThanOrEqual(MIN);
});

test('each model has a budget of its own', async () => {
  const { times } = await run([...chat(2), ...chat(1, 'hi', { model: 'other' })], { limit: '1/min,per=model' });
  expect(times.map((time) => Math.floor(time / MIN))).toEqual([0, 0, 1]);
});

test.each([
  ['extensions.cost', { body: '{"extensions":{"cost":10}}' }, 0],
  ['header:X-Cost', { headers: { 'x-cost': '10' } }, 0],
  ['extensions.cost', { body: '{"extensions":{"cost":100}}' }, 5],
  ['extensions.cost', { body: '{"extensions":{"cost":-1}}' }, 2],
  ['extensions.cost', { body: '<html>' }, 2],
])('settle=%s with %j lets six jobs end in minute %d', async (path, answer, minute) => {
  const { spanMs } = await run(6, { limit: `100/min,cost=50,settle=${path}`, jobs: 1, server: () => answer });
  expect(Math.floor(spanMs / MIN)).toBe(minute);
});

test('a POST that is answered 529 is sent again', async () => {
  const { results } = await run(chat(1), { server: ({ attempt }) => ({ status: attempt === 1 ? 529 : 200 }) });
  expect(results[0]).toMatchObject({ outcome: 'ok', attempts: 2 });
});

test.each([
  ['goes as soon as a settlement makes room', { cost: 10, takesMs: 2000 }, 12, 10_000],
  ['is limited as soon as none has', { cost: 50, takesMs: 2000 }, 4, 2000],
  ['is limited when its time is up, and none has come', { cost: 10, takesMs: 10 * MIN }, 4, 30_000],
])('under --max-wait, a job that provisional costs hold back %s', async (_, { cost, takesMs }, ok, endsAt) => {
  const { outcomes, results } = await run(ok === 12 ? 12 : 5, {
    limit: '200/h,cost=50,settle=cost',
    policy: { maxWait: 30_000 },
    server: () => ({ body: JSON.stringify({ cost }), takesMs }),
  });
  expect([outcomes.filter((outcome) => outcome === 'ok').length, results.at(-1).endedAt]).toEqual([ok, endsAt]);
});

test.each([
  ['Bedrock', '{"usage":{"inputTokens":10,"outputTokens":5,"totalTokens":15}}'],
  ['Ollama', '{"done":true,"prompt_eval_count":10,"eval_count":5}'],
  ['its stream', '{"response":"a"}\n{"response":"b"}\n{"done":true,"prompt_eval_count":10,"eval_count":5}\n'],
  ['Cohere', '{"usage":{"billed_units":{"input_tokens":2},"tokens":{"input_tokens":10,"output_tokens":5}}}'],
  ['its stream', sse({ delta: { usage: { tokens: { input_tokens: 10, output_tokens: 5 } } } })],
  ['its first API', '{\n "meta": {"tokens":{"input_tokens":10,"output_tokens":5}}\n}\n'],
  ['Groq', sse({ x_groq: { usage: { prompt_tokens: 10, completion_tokens: 5 } } })],
  [
    'a stream that ends in a zero',
    sse({ usage: { input_tokens: 10 } }, { usage: { input_tokens: 0, output_tokens: 5 } }),
  ],
  ["Bedrock's stream", amazonEvent({ usage: { inputTokens: 10, outputTokens: 5 } })],
])('the usage of %s is read, whole or byte by byte', (_, body) => {
  const bytes = Buffer.from(body);
  for (const size of [1, bytes.length]) {
    const usage = new Usage();
    const reader = new DocumentReader((document) => usage.add(document));
    for (let at = 0; at < bytes.length; at += size) reader.write(bytes.subarray(at, at + size));
    reader.end();
    expect(usage.tokens).toEqual({ total: 15, input: 10, output: 5 });
  }
});

test.each([
  ['model/a.b-v1%3A0/converse', { messages: [{}], inferenceConfig: { maxTokens: 9 } }, 'a.b-v1%3A0'],
  ['api/generate', { model: 'm', prompt: 'hi', options: { num_predict: 9 } }, 'm'],
  ['v1/chat', { model: 'm', message: 'hi', max_tokens: 9 }, 'm'],
])('a request to %s is a prompt', (path, body, model) => {
  expect(promptFor(body, path)).toMatchObject({ model, maxTokens: 9 });
});

test.each([
  ['tokens', using(0, 0)],
  ['input_tokens', using(0, 5)],
])('a count of zero leaves the estimate of %s charged', async (cost, answer) => {
  const { spanMs } = await run(chat(40), { limit: `2000/min,cost=${cost}`, server: () => answer });
  expect(spanMs).toBeGreaterThan(2 * MIN);
});

test.each([
  [5000, 49],
  [2000, 19],
])('under --on-limit fail, a budget of %i tokens is used, and not passed', async (budget, fewest) => {
  const jobs = chat(100, 'word '.repeat(40), { max_tokens: undefined });
  const options = { limit: `${budget}/365d,cost=tokens`, policy: { onLimit: 'fail' }, server: () => using(50, 50) };
  const { outcomes } = await run(jobs, options);
  expect(outcomes.filter((outcome) => outcome === 'ok').length).toBeOneOf([fewest, fewest + 1]);
  expect(new Set(outcomes)).toEqual(new Set(['ok', 'limited']));
});

test('a model may be silent for 10 minutes, and any other server for 2', () => {
  const post = (path, body) => httpTask('POST', `http://api.test/${path}`, {}, Buffer.from(body));
  const prompt = post('x', '{"model":"m","input":"hi"}');
  const tasks = [prompt, post('v1/audio/transcriptions', '--'), post('x', '{}'), httpTask('GET', 'http://api.test/')];
  expect(tasks.map((task) => inactivityTimeoutMs(task) / MIN)).toEqual([10, 10, 2, 2]);
  expect(inactivityTimeoutMs(prompt, 5000)).toBe(0);
});
