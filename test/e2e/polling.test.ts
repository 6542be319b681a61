import { readFileSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { eventually, lines, ROOT, sandbox, serve } from '../support/cli.js';
import { handlerOf, POLLED_APIS } from '../support/polled-apis.js';

const json = (response, body, status = 200, headers = {}) =>
  response.writeHead(status, headers).end(JSON.stringify(body));

/** POST /jobs makes a job. `statusOf` gets its id and how often it has been polled, and returns its status word. */
async function serveJobs(statusOf, headers = {}) {
  const made = [];
  const server = await serve((request, response, count) => {
    if (request.method === 'POST') return json(response, { id: made.push(server.seen.at(-1).body), status: 'queued' });
    const id = Number(/^\/jobs\/(\d+)/.exec(request.url)?.[1]);
    if (!made[id - 1]) return json(response, {}, 404);
    json(response, { status: statusOf(id, count), for: made[id - 1] }, 200, headers);
  });
  const flags = `fetch --url ${server.url}/jobs -d {line} --poll /jobs/{id} --until status=done --poll-every 10ms`;
  return { ...server, made, flags };
}

test.each(Object.keys(POLLED_APIS))(
  '%s: each job is submitted once, and gets its result or its reason',
  async (name) => {
    const api = POLLED_APIS[name];
    const { url, seen } = await serve(handlerOf(api));
    const select = api.select ? `--select ${api.select} ` : '';
    const { code, stdout, stderr } = await sandbox().run(
      `fetch -k -X POST --url ${url}/submit/{} --poll-every 1ms ${api.flags} ${select}--column a`,
      '1\n2\n3\n',
    );
    expect([code, stdout]).toEqual([1, 'input,a\n1,result 1\n3,result 3\n']);
    expect(stderr).toMatch(/^[^\n]*stdin:2: failed.*no good[^\n]*\n[^\n]*2 ok, 1 failed[^\n]*\n$/);
    const submissions = seen.filter(({ url, method }) => (api.pollPath ? method !== 'GET' : url.startsWith('/submit')));
    expect(submissions).toHaveLength(api.submit ? 3 : 0);
  },
);

test("the manual's recipe runs against the tiny API", async () => {
  const [, recipe] = readFileSync(`${ROOT}docs/polling.md`, 'utf8').split(/```(?:sh)?\n/);
  const box = sandbox();
  const api = box.launch(process.execPath, [`${ROOT}examples/api.mjs`, '0']);
  await eventually(() => api.stderr !== '');
  const { code } = await box.shell(recipe, { env: { API: api.stderr.split(' ')[0] } });
  expect([code, box.read('out/b.txt'), box.has('audio.journal.polls')]).toEqual([0, '{"path":"/results/2"}', false]);
});

describe('--resume', () => {
  test.each(['SIGKILL', 'SIGINT'])(
    'after %s, pending jobs are not submitted again, even if they are twins',
    async (signal) => {
      let isDone = false;
      const { flags, made, seen } = await serveJobs(() => (isDone ? 'done' : 'running'));
      const box = sandbox({ in: 'a\na\nb\nc\n' });
      const args = `${flags} -j 3 -H authorization:sesame-123456 --resume j --select for in`;
      const running = box.start(args);
      await eventually(() => new Set(seen.map(({ url }) => url)).size === 4);
      running.child.kill(signal);
      await running.ended;
      expect([made.length, statSync(box.path('j.polls')).mode & 0o77]).toEqual([3, 0]);
      expect((await box.run(`${args} --dry-run`)).stderr).toMatch(/1 job.*3 submitted already/);
      isDone = true;
      const { code, lines: printed, stderr } = await box.run(args);
      expect([code, printed().sort(), made.length]).toEqual([0, ['a', 'a', 'b', 'c'], 4]);
      expect([stderr, box.has('j.polls')]).toEqual([expect.not.stringContaining('sent again'), false]);
    },
  );

  test('--max-wait leaves a job pending, with its address or for the next run', async () => {
    let isDone = false;
    const { flags, made } = await serveJobs(() => (isDone ? 'done' : 'running'));
    const box = sandbox();
    const bare = await box.run(`${flags} --max-wait 50ms --report r.json`, 'a\n');
    expect([bare.code, bare.stderr]).toEqual([75, expect.stringMatching(/still pending.*\/jobs\/1\n.*1 left pending/)]);
    expect(JSON.parse(box.read('r.json')).polling).toMatchObject({ mostPending: 1, pending: 1 });
    expect((await box.run(`${flags} --max-wait 50ms --resume j`, 'a\n')).code).toBe(75);
    isDone = true;
    expect([(await box.run(`${flags} --resume j`, 'a\n')).code, made.length]).toEqual([0, 2]);
  });

  test('a corrected --poll finds the jobs again, and one that the server failed is submitted again', async () => {
    const { flags, made } = await serveJobs((id) => (id === 1 ? 'failed' : 'done'));
    const box = sandbox({ in: 'a\nb\n' });
    const run = async (args) => [(await box.run(`${args} -j 1 --resume j in`)).code, made.length];
    expect(await run(flags.replace('{id}', '{job_id}'))).toEqual([1, 2]);
    expect(await run(flags.replace(/ --poll .*/, ''))).toEqual([2, 2]);
    expect(await run(`${flags} -o {}.txt`)).toEqual([1, 2]);
    expect(await run(`${flags} -o {}.txt`)).toEqual([0, 3]);
  });

  test('a stored sample of format 1 opens', async () => {
    const { url, seen } = await serve((_, response) => json(response, { status: 'done' }));
    const sample = readFileSync(`${ROOT}test/stores/formats/polls-v1.txt`, 'utf8');
    const box = sandbox({ j: 'throttle-journal 1\n', 'j.polls': sample.replaceAll('http://127.0.0.1:1', url) });
    const { code } = await box.run('run --until status=done --resume j', 'submit a\n');
    expect([code, seen.map(({ url }) => url)]).toEqual([0, ['/jobs/7']]);
  });
});

test('another origin gets no credentials, and a stored address has none', async () => {
  const other = await serve();
  const box = sandbox();
  let stored;
  const { url, seen } = await serve((request, response) => {
    if (request.method === 'POST') return json(response, {}, 202, { location: '/poll?mine=sesame-123456' });
    stored = box.read('j.polls');
    json(response, { done: true, link: `${other.url}/file` });
  });
  const flags =
    '-d a -H x-api-key:sesame-123456 -H idempotency-key:1 --until done --poll-every 1ms --follow {link} --resume j';
  const { stdout } = await box.run([
    ...`fetch ${flags} ${url}/?api_key=open-123456`.split(' '),
    '--auth-command',
    'echo abc123xyz',
  ]);
  expect([stdout, stored]).toEqual(['/file\n', expect.not.stringContaining('123456')]);
  expect(seen[1]).toMatchObject({
    url: '/poll?mine=sesame-123456&api_key=open-123456',
    headers: { 'x-api-key': 'sesame-123456', authorization: 'Bearer abc123xyz' },
  });
  expect(Object.keys({ ...other.seen[0].headers }).filter((name) => /key|auth/.test(name))).toEqual([]);
  expect(seen[1].headers).not.toHaveProperty('idempotency-key');
});

test('every poll takes a permit, which costs 1 under the same key', async () => {
  const { flags, seen } = await serveJobs(() => 'running');
  const input = '{"n":6,"org":"x"}\n';
  const { code } = await sandbox().run(`${flags} --limit 9/h,cost=n,per=org --max-wait 1min`, input);
  expect([code, seen.length]).toEqual([75, 4]);
});

test('a Retry-After holds only its own job', async () => {
  const { url, seen } = await serve((request, response, count) =>
    json(response, {}, count > 3 ? 200 : 202, request.url === '/slow' ? { 'retry-after': '3600' } : {}),
  );
  const { stderr } = await sandbox().run(
    `fetch --until job:status=200 --poll-every 1ms --max-wait 1min ${url}/slow ${url}/quick`,
  );
  expect([stderr, seen.length]).toEqual([expect.stringContaining('1 ok, 1 limited'), 5]);
});

test('a POST with no address fails with its reply, is not repeated, and soon stops the run', async () => {
  const { url, seen } = await serve((_, response) => json(response, { ticket: 'T1' }, 202));
  const { code, stderr } = await sandbox().run(
    `fetch -j 1 --url ${url} -d {line} --until done --retries 3`,
    lines(30, String),
  );
  expect([code, seen.length, stderr]).toEqual([1, 5, expect.stringMatching(/Give --poll.*"T1"/)]);
});

test('a condition that may never be met is said aloud, and an absent PATH does not meet !=', async () => {
  const { flags } = await serveJobs((_, count) => (count < 7 ? 'Finished' : 'done'));
  const box = sandbox();
  expect((await box.run(flags, 'a\n')).stderr).toContain('"Finished" does not meet status=done');
  const misspelt = await box.run(
    `${flags.replace('status=done', 'state!=running')} --limit 7/h --max-wait 1min`,
    'a\n',
  );
  expect(misspelt).toMatchObject({
    code: 75,
    stdout: '',
    stderr: expect.stringContaining('no answer so far has "state"'),
  });
});

test('the cache keeps only a finished job, and --follow works alone', async () => {
  let isDone = false;
  const { flags, seen, url } = await serveJobs(() => (isDone ? 'done' : 'running'));
  const box = sandbox();
  expect((await box.run(`${flags} --cache c --max-wait 20ms`, 'a\n')).code).toBe(75);
  isDone = true;
  const first = await box.run(`${flags} --cache c --json`, 'a\n');
  const count = seen.length;
  const again = await box.run(`${flags} --cache c --select status`, 'a\n');
  expect([first.records()[0].polls, again.stdout, seen.length]).toEqual([1, 'done\n', count]);
  const followed = await box.run(`fetch --cache c --url ${url}/jobs -d {line} --follow /jobs/{id} --select for`, 'a\n');
  expect([followed.stdout, seen.length]).toEqual(['a\n', count + 2]);
});

test("a --poll that is filled from the row alone gets a warning, and a link's 202 is not the result", async () => {
  const { url } = await serve((request, response, count) => {
    if (request.url === '/file') return json(response, count < 3 ? 'preparing' : 'whole', count < 3 ? 202 : 200);
    json(response, request.method === 'POST' ? { job_id: 9 } : { done: true });
  });
  const flags = `--url ${url} -d a --poll /jobs/{id} --until done --follow /file --poll-every 1ms`;
  const { stdout, stderr } = await sandbox().run(`fetch ${flags}`, '{"id":1}\n');
  expect([stdout, stderr]).toEqual(['"whole"\n', expect.stringMatching(/takes nothing from the reply.*job_id/)]);
});

test('a command is polled by running it again', async () => {
  const script = 'echo >> count; test $(wc -l < count) -ge 3 && echo ready\n';
  const { code, stdout } = await sandbox().run('run --until job:exitCode=0 --accept 1 --poll-every 1ms', script);
  expect([code, stdout]).toEqual([0, 'ready\n']);
});

test.each(['--poll /a', '--poll-every 1s', '--until a --paginate', '--follow result_url', '--until a<b'])(
  '%s is refused before anything is sent',
  async (flags) => {
    const { url, seen } = await serve();
    expect([(await sandbox().run(`fetch ${flags} ${url}`)).code, seen.length]).toEqual([2, 0]);
  },
);
