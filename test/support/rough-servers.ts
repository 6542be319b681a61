// Servers for `simulate` that are noisy, slow or small. They share no code with the controller that they judge.
import { seededRandom } from './strict-policy.js';
import { listen } from './strict-server.js';

/** Scrambles the seed, since the generator's first numbers are alike for small seeds. */
function randomFrom(seed) {
  return seededRandom(Math.imul(seed + 7, 0x9e3779b1));
}

/**
 * Refuses `share` of all requests before they reach `server`, whatever the pace. They come `clump` in a row, or as all
 * that arrive within `clumpMs`.
 */
export function withStrays(server, { share, clump = 1, clumpMs = 0, status = 503, seed = 1, ...rest }) {
  const random = randomFrom(seed);
  const spacingMs = () => (-Math.log(1 - random()) * clumpMs * (1 - share)) / share;
  let [left, opensAt] = [0, spacingMs()];
  return (arrival, task) => {
    if (clumpMs > 0) while (arrival.at >= opensAt + clumpMs) opensAt += clumpMs + spacingMs();
    else if (left === 0 && random() < share / clump) left = clump;
    if (clumpMs > 0 ? arrival.at < opensAt : left === 0) return server(arrival, task);
    left = Math.max(0, left - 1);
    return { status, isStray: true, ...rest };
  };
}

/** Reply times with this mean. With a `spread` of 1 they are exponential, and with 0 all the same. */
export function replyTimes(meanMs, spread = 0, seed = 1) {
  const random = randomFrom(seed + 100);
  return () => meanMs * (1 - spread - spread * Math.log(1 - random()));
}

/** What `server` accepts takes `timeMs()`. A refusal comes at once. */
export function taking(timeMs, server = () => ({})) {
  return (arrival, task) => {
    const answer = server(arrival, task);
    return Object.assign({}, answer, { takesMs: (answer.status ?? 200) < 400 ? timeMs() : 5 });
  };
}

/** Works on `workers` requests at once, and queues the rest. */
export function queueing(workers, timeMs) {
  const freeAt = Array(workers).fill(0);
  return ({ at }) => {
    const worker = freeAt.indexOf(Math.min(...freeAt));
    const workMs = timeMs();
    freeAt[worker] = Math.max(at, freeAt[worker]) + workMs;
    return { takesMs: freeAt[worker] - at, workMs };
  };
}

/** Works on `most` requests at once, and refuses the rest. */
export function atOnce(most, timeMs, { status = 429, refusalMs = 5 } = {}) {
  let endsAt = [];
  return ({ at }) => {
    endsAt = endsAt.filter((time) => time > at);
    if (endsAt.length >= most) return { status, takesMs: refusalMs };
    const takesMs = timeMs();
    endsAt.push(at + takesMs);
    return { takesMs };
  };
}

/** Sheds more with 503s the further the last second's requests are over `perSecond`: half of them at twice that. */
export function overloaded(perSecond, seed = 1) {
  const [random, times] = [randomFrom(seed + 200), []];
  return ({ at }) => {
    times.push(at);
    while (times[0] <= at - 1000) times.shift();
    return { status: random() < Math.min(0.9, (times.length / perSecond - 1) / 2) ? 503 : 200 };
  };
}

/** Puts one of these servers on a loopback socket. */
export async function serveRough(answer) {
  const arrivals = [];
  let [inFlight, mostInFlight] = [0, 0];
  const server = await listen((_, response) => {
    const at = performance.now();
    const { status = 200, headers, takesMs = 0, isStray } = answer({ at });
    arrivals.push({ at, status, isStray });
    mostInFlight = Math.max(mostInFlight, ++inFlight);
    // A timer can fire a little early, and a reply must not come before the server has freed its place.
    const reply = () => {
      if (performance.now() < at + takesMs) return setImmediate(reply);
      inFlight -= 1;
      response.writeHead(status, headers).end('ok\n');
    };
    setTimeout(reply, takesMs);
  });
  /** `sent` and `spanMs` are up to the `count`th success, and `sent` leaves out the refusals that are no strays. */
  function score(count) {
    const served = arrivals.filter(({ status }) => status === 200);
    const lastAt = served[count - 1]?.at;
    const needed = arrivals.filter(({ status, isStray }) => status === 200 || isStray);
    const sent = needed.filter(({ at }) => at <= lastAt).length;
    return {
      served: served.length,
      refused: arrivals.length - needed.length,
      sent,
      spanMs: lastAt - arrivals[0]?.at,
      mostInFlight,
    };
  }
  return { ...server, score };
}

/** Keeps several windows, each `[limit, windowMs]`. A request that one refuses counts against none. */
export function windows(...limits) {
  const times = [];
  return ({ at }) => {
    if (limits.some(([limit, windowMs]) => times.at(-limit) > at - windowMs)) return { status: 429 };
    times.push(at);
    return {};
  };
}
