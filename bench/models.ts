// Batches of prompts against strict stand-ins for OpenAI, Anthropic and Gemini. Their minute lasts 4 s.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { batchOf, type ModelOptions, type ModelServer, startModel } from '../test/support/language-models.js';
import { installFromNpm } from '../test/support/npm-packages.js';
import { freePort, startRedis } from '../test/support/services.js';
import { launch, newPath, report, run, throttle } from './harness.js';

const JOBS = 600;
const windowMs = 4000;
const SDKS = { openai: '6.30.1', '@anthropic-ai/sdk': '1.23.0' };

interface Api {
  name: string;
  server: ModelOptions;
  limits: string;
  /** What has to be written where nothing is settled. */
  reserving: string;
}

const openai: Api = {
  name: 'OpenAI, giving back what is not used',
  server: { vendor: 'openai', limit: 12_000, windowMs, givesBack: true },
  limits: '--limit 12000/4s,cost=tokens',
  reserving: '--limit 12000/4s,cost=max_tokens',
};
const anthropic: Api = {
  name: 'Anthropic',
  server: { vendor: 'anthropic', limit: 10_000, outputLimit: 4800, windowMs },
  limits: '--limit 10000/4s,cost=input_tokens --limit 4800/4s,cost=output_tokens',
  reserving: '--limit 10000/4s,cost=input_tokens --limit 4800/4s,cost=max_tokens',
};
const APIS: Api[] = [
  openai,
  {
    name: 'OpenAI, keeping it',
    server: { vendor: 'openai', limit: 24_000, windowMs },
    limits: '--limit 24000/4s,cost=tokens',
    reserving: '--limit 24000/4s,cost=max_tokens',
  },
  anthropic,
  {
    name: 'Gemini',
    server: { vendor: 'gemini', limit: 8000, windowMs },
    limits: '--limit 8000/4s,cost=input_tokens',
    reserving: '--limit 8000/4s,cost=max_tokens',
  },
];

function fileOf(lines: readonly object[]): string {
  const path = `${newPath()}.jsonl`;
  writeFileSync(path, lines.map((line) => `${JSON.stringify(line)}\n`).join(''));
  return path;
}

/** Gives the row, so that rows which run side by side are printed in order. */
async function measure(
  name: string,
  options: ModelOptions,
  work: (server: ModelServer) => Promise<unknown>,
  hasTarget = true,
): Promise<Parameters<typeof report>> {
  const server = await startModel(options);
  await work(server);
  await server.close();
  const { accepted, refused, spanMs, shortestMs } = server.score();
  const figures = `${((100 * refused) / JOBS).toFixed(1)}% refused, ${(spanMs / shortestMs).toFixed(2)} ×${accepted === JOBS ? '' : `, ${accepted} done`}`;
  const isMet = accepted === JOBS && refused <= JOBS / 100 && spanMs <= 1.15 * shortestMs;
  return hasTarget ? [name, figures, '≤ 1%, ≤ 1.15', isMet] : [name, figures];
}

function fetching(
  { server: { vendor } }: Api,
  flags: string,
  stream: boolean,
): (server: ModelServer) => Promise<unknown> {
  return ({ url }) =>
    run(...throttle(`fetch --base-url ${url} --per model ${flags}`, fileOf(batchOf(vendor, JOBS, stream))));
}

async function throughProxy(api: Api, { url }: ModelServer, modules: string): Promise<void> {
  const { vendor } = api.server;
  const port = await freePort();
  const proxy = launch(throttle(`proxy --upstream ${url} --listen ${port} --per model ${api.limits}`));
  // Its first line says that it listens.
  await once(proxy.child.stderr as Readable, 'data');
  const Client = createRequire(join(modules, 'x'))(vendor === 'openai' ? 'openai' : '@anthropic-ai/sdk').default;
  const client = new Client({
    apiKey: 'none',
    baseURL: `http://127.0.0.1:${port}${vendor === 'openai' ? '/v1' : ''}`,
    maxRetries: 0,
  });
  const jobs = [...batchOf(vendor, JOBS / 2, false), ...batchOf(vendor, JOBS / 2, true, 2)];
  const worker = async (): Promise<void> => {
    for (let job = jobs.pop(); job; job = jobs.pop()) {
      const answer = await (vendor === 'openai' ? client.chat.completions : client.messages).create(job.body);
      if (Symbol.asyncIterator in answer) for await (const _ of answer);
    }
  };
  await Promise.all(Array.from({ length: 32 }, worker)).finally(() => proxy.child.kill());
  await proxy.ended;
}

async function onRedis({ url }: ModelServer): Promise<void> {
  const redis = await startRedis();
  const file = fileOf(batchOf('anthropic', JOBS, true));
  await Promise.all(
    [1, 2, 3, 4].map((part) =>
      run(...throttle(`fetch --base-url ${url} --store ${redis.url} --shard ${part}/4 ${anthropic.limits}`, file)),
    ),
  );
  await redis.stop();
}

export async function models(): Promise<void> {
  const modules = await installFromNpm(SDKS);
  const reserving = APIS.map((api) =>
    measure(`${api.name}: reserving \`max_tokens\``, api.server, fetching(api, api.reserving, false), false),
  );
  for (const api of APIS) {
    const rows = (api.server.vendor === 'gemini' ? [false] : [true, false]).flatMap((sendsHeaders) =>
      [false, true].map((stream) =>
        measure(
          `${api.name}, ${sendsHeaders ? 'with' : 'no'} headers${stream ? ', streamed' : ''}`,
          { ...api.server, sendsHeaders },
          fetching(api, api.limits, stream),
        ),
      ),
    );
    for (const row of await Promise.all(rows)) report(...row);
  }
  const others = [
    measure('the `openai` package through the proxy', openai.server, (server) => throughProxy(openai, server, modules)),
    measure('`@anthropic-ai/sdk` through the proxy', anthropic.server, (server) =>
      throughProxy(anthropic, server, modules),
    ),
    measure('Anthropic, four processes on one Redis', anthropic.server, onRedis),
  ];
  for (const row of await Promise.all([...others, ...reserving])) report(...row);
}
