import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { createLimiter } from '../../src/index.js';
import { eventually, sandbox, serve } from '../support/cli.js';
import { batchOf, startModel } from '../support/language-models.js';

const fileOf = (jobs) => jobs.map((job) => `${JSON.stringify(job)}\n`).join('');
const usedOf = async (box) =>
  JSON.parse((await box.run('status --json')).stdout).budgets[0].limits.map(({ used }) => used);

test.each(['openai', 'anthropic', 'gemini'].flatMap((vendor) => [false, true].map((stream) => [vendor, stream])))(
  "%s's usage is what stays charged, and the summary gives it (streamed: %s)",
  async (vendor, stream) => {
    const server = await startModel({ vendor, limit: 1e6, windowMs: 60_000 });
    onTestFinished(server.close);
    const box = sandbox({ 'batch.jsonl': fileOf(batchOf(vendor, 5, stream)) });
    const { stderr } = await box.run(
      `fetch --base-url ${server.url} --name a --per model --limit 9000/h,cost=input_tokens --limit 9000/h,cost=output_tokens batch.jsonl`,
    );
    const [input, output] = /5 ok.* tokens \(([\d,]+) in, ([\d,]+) out\)/
      .exec(stderr)
      .slice(1)
      .map((count) => Number(count.replace(',', '')));
    expect(await usedOf(box)).toEqual([input, output]);
    expect(output).toBe(
      batchOf('openai', 5, false).reduce((sum, { body }) => sum + Number.parseInt(body.messages[0].content, 10), 0),
    );
  },
);

test('the proxy settles a stream that it does not hold up, a packed body, and a large request', async () => {
  let finish;
  const { url } = await serve((request, response) => {
    if (request.url === '/models') return response.end('[]');
    if (request.url === '/packed')
      return response
        .setHeader('content-encoding', 'gzip')
        .end(gzipSync('{"usage":{"input_tokens":20,"output_tokens":2}}'));
    response
      .setHeader('content-type', 'text/event-stream')
      .write('data: {"message":{"usage":{"input_tokens":10}}}\n\n');
    finish = () => response.end('data: {"usage":{"output_tokens":1}}\n\n');
  });
  const box = sandbox();
  const proxy = await box.proxy(`--upstream ${url} --name a --limit 9000/h,cost=tokens,per=model`);
  const post = (path, image) =>
    fetch(proxy.url + path, {
      method: 'POST',
      body: JSON.stringify({ model: 'm', max_tokens: 50, messages: [{ content: 'hi', image }] }),
    });
  const stream = (await post('/stream')).body.getReader();
  expect(Buffer.from((await stream.read()).value).toString()).toContain('input_tokens');
  expect((await usedOf(box))[0]).toBeGreaterThan(50);
  finish();
  expect([(await post('/packed', 'QUJD'.repeat(600_000))).status, (await fetch(`${proxy.url}/models`)).status]).toEqual(
    [200, 200],
  );
  await eventually(async () => `${await usedOf(box)}` === '33');
});

test("a command's JSON settles its cost, and one that is killed leaves it charged", async () => {
  const box = sandbox();
  const words = 'run --name a --limit 100/h,cost=30,settle=points';
  await box.run(words, `echo '{"points":3}'\n`);
  await box.run(`${words.replace('run', 'exec')} -- echo {"points":1}`);
  const { child, ended } = box.start(words, { input: 'touch started; sleep 60\n' });
  await eventually(() => box.has('started'));
  child.kill('SIGKILL');
  await ended;
  expect(await usedOf(box)).toEqual([34]);
});

test('--dry-run estimates the tokens and the time', async () => {
  const box = sandbox({ 'batch.jsonl': fileOf(batchOf('anthropic', 100, false)) });
  const { stderr } = await box.run(
    'fetch -q --dry-run --base-url http://127.0.0.1:1 --limit 5000/min,cost=output_tokens batch.jsonl',
  );
  expect(stderr).toMatch(/100 jobs, about 9m, .* [\d,]+ input and 50,000 output tokens/);
});

test("the library's wrap settles by the result", async () => {
  const limiter = createLimiter({ limit: '100/h' });
  const ask = limiter.wrap(async (used) => ({ used }), { cost: 60, settle: ({ used }) => used });
  expect([await ask(10), await ask(20)]).toEqual([{ used: 10 }, { used: 20 }]);
  expect([(await limiter.tryAcquire({ cost: 71 })).allowed, (await limiter.tryAcquire({ cost: 70 })).allowed]).toEqual([
    false,
    true,
  ]);
  await limiter.close();
});
