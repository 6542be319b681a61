import { Engine } from '../../src/engine/engine.js';
import { JsonFields } from '../../src/input/fields.js';
import { httpTask } from '../../src/job/http-task.js';
import { Spool } from '../../src/job/spool.js';
import { combineLimits, parseLimit } from '../../src/limiter/limit.js';
import { backoffOf } from '../../src/retry/backoff.js';
import { readSignals } from '../../src/servers/signals/read-signals.js';
import { MemoryStore } from '../../src/stores/memory.js';
import { SimClock } from './sim-clock.js';
import { answerIn, seededRandom, strictPolicy } from './strict-policy.js';

export const EPOCH = Date.UTC(2026, 0, 1, 0, 0, 0, 400);

export function limitsOf({ rate = [], limit = [], burst, per }) {
  const parse = (flag, texts) => [texts].flat().map((text) => parseLimit(flag, text));
  return combineLimits({ rate: parse('rate', rate), limit: parse('limit', limit), burst, per });
}

/** A server for `simulate` that keeps a strict limit. */
export function strict(options) {
  const rule = strictPolicy(options);
  return ({ at }) => answerIn(options.dialect ?? 'none', rule(at), options, EPOCH + at + (options.skewMs ?? 0));
}

export function requests(count, fields = () => ({})) {
  return Array.from({ length: count }, (_, index) => ({ url: `http://api.test/${index}`, ...fields(index) }));
}

/** The real engine on a simulated clock and network. `server` answers each arrival with a status, headers and a body. */
export function simulation({
  server = () => ({}),
  jitterMs = 0,
  latencyMs = 0,
  connectMs = () => 0,
  seed = 1,
  policy = {},
  clock = new SimClock(),
  ...options
} = {}) {
  const random = seededRandom(seed);
  const [arrivals, results, dropped, errors] = [[], [], [], []];

  async function execute(task, context) {
    if (task.kind !== 'http') return { value: await task.call?.() };
    const setUpMs = connectMs(context.job.seq);
    if (setUpMs > 0) await clock.sleep(setUpMs);
    context.onSent();
    if (jitterMs > 0) await clock.sleep(random() * jitterMs);
    const arrival = { at: clock.now(), seq: context.job.seq, url: task.url, host: task.host, attempt: context.number };
    const {
      status = 200,
      headers = {},
      body = '',
      takesMs = latencyMs,
      isStray,
      workMs,
      ...rest
    } = server(arrival, task);
    // V8 is several times slower to add properties after a spread, and this runs for every request.
    arrivals.push({ status, takesMs, isStray, workMs, ...arrival });
    if (takesMs > 0) await clock.sleep(takesMs);
    if (rest.fault) return { error: rest.fault, wasSent: true, ...rest };
    const reply = { status, statusText: '', headers, signals: readSignals(headers, () => EPOCH + clock.now()) };
    context.onReply(reply);
    const stdout = new Spool();
    stdout.write(Buffer.from(body));
    return { reply, stdout, wasSent: true, error: status >= 400 ? `HTTP ${status}` : undefined, ...rest };
  }

  const engine = new Engine({
    store: new MemoryStore(clock),
    clock,
    random,
    execute: (task, context) => {
      options.onExecute?.(context);
      return execute(task, context);
    },
    limits: limitsOf(options),
    rules: [],
    jobs: 16,
    adapt: true,
    policy: { ...backoffOf(policy), ...policy },
    ...options,
  });
  engine.on('error', (error) => errors.push(error));
  let seq = 0;
  function submit({ url, method = 'GET', headers, body, signal, fallback, ...fields }) {
    const job = {
      seq: ++seq,
      input: url,
      task: httpTask(method, url, headers, body && Buffer.from(JSON.stringify(body))),
      fields: new JsonFields(fields),
      signal,
      fallback,
    };
    void engine.send(job).then((result) => {
      if (!result) return void dropped.push(job.seq);
      result.attempt?.stdout?.discard();
      options.onResult?.(result);
      results[job.seq - 1] = Object.assign({}, result, { endedAt: clock.now() });
    });
  }
  async function finish() {
    await clock.until(engine.idle());
    const times = arrivals.map(({ at }) => at);
    const refused = arrivals.filter(({ status }) => [403, 429, 503].includes(status)).length;
    return {
      engine,
      arrivals,
      times,
      results,
      dropped,
      errors,
      refused,
      spanMs: times.at(-1) - times[0],
      outcomes: results.map(({ outcome }) => outcome),
    };
  }
  return { clock, engine, submit, finish, arrivals };
}

/** What several simulated processes have in common under one `--name`. */
export function sharedStore(clock) {
  const [memory, written] = [new MemoryStore(clock), new Map()];
  const notes = {
    read: async (topic) =>
      [...written.values()]
        .filter((note) => note.topic === topic)
        .map((note) => ({ ...note, ageMs: clock.now() - note.at })),
    write: async (topic, key, text) => void written.set(`${topic} ${key}`, { topic, key, text, at: clock.now() }),
  };
  return {
    shared: true,
    notes,
    transact: (request) => memory.transact(request),
    lease: (request) => memory.lease(request),
    close: async () => undefined,
  };
}

export function simulate(jobs, options) {
  const { submit, finish } = simulation(options);
  for (const job of typeof jobs === 'number' ? requests(jobs) : jobs) submit(job);
  return finish();
}
