import { expect, test } from 'vitest';
import { NO_TOKENS } from '../../src/job/signals.js';
import { PauseGate } from '../../src/servers/gates/pause.js';
import { QuotaGate } from '../../src/servers/gates/quota.js';
import { SlowStartGate } from '../../src/servers/gates/slow-start.js';
import { SpacingGate } from '../../src/servers/gates/spacing.js';
import { StartHistory } from '../../src/servers/history.js';
import { AnnouncedQuotas } from '../../src/servers/quotas/announced-quotas.js';
import { ServerClock } from '../../src/servers/quotas/reset.js';
import { Traffic } from '../../src/servers/traffic.js';

const newTraffic = () => new Traffic(new StartHistory(() => 64));
const name = 'api.test';

test('a pause lasts as long as was asked, is never shortened, and is passed on', () => {
  const shared = [];
  const gate = new PauseGate(name, (ms) => shared.push(ms));
  gate.pauseFor(3000, 0);
  gate.pauseFor(1000, 10);
  expect([gate.hold(2999), gate.hold(3000)]).toEqual([
    { cause: 'server', until: 3000, reason: 'api.test asked for 3s' },
    undefined,
  ]);
  gate.pauseFor(200, 3000);
  expect([gate.hold(3000).until, shared]).toEqual([3200, [3000, 200]]);
});

test('a request that goes alone holds the others until the way is open, or for five seconds', () => {
  const gate = new SlowStartGate(name, newTraffic(), true);
  gate.onStart({ startedAt: 0 });
  expect([gate.hold(4999)?.cause, gate.hold(5000)]).toEqual(['reply', undefined]);
  gate.isAlone = false;
  gate.onStart({ startedAt: 10 });
  expect(gate.hold(10)).toBeUndefined();
});

test('what is in flight is taken off what remains', () => {
  const traffic = newTraffic();
  const book = new AnnouncedQuotas(traffic, new ServerClock());
  const gate = new QuotaGate({ name, traffic, quotas: book, shared: false, onPause: () => undefined });
  const hear = (flight, remaining, now) => {
    traffic.markAnswered(flight);
    gate.onHead(flight, { signals: { quotas: [{ name: 'q', unit: 'requests', remaining, resetMs: 1000 }] } }, now);
  };
  hear(traffic.start(undefined, NO_TOKENS, 0), 1, 0);
  expect(gate.hold(0, NO_TOKENS)).toBeUndefined();
  const flight = traffic.start(undefined, NO_TOKENS, 1);
  expect(gate.hold(1, NO_TOKENS).cause).toBe('reply');
  hear(flight, 0, 10);
  expect([gate.hold(1000, NO_TOKENS).cause, gate.hold(1100, NO_TOKENS)]).toEqual(['server', undefined]);
});

test('a pace forgives a slightly late start, and never catches up after a stall', () => {
  const gate = new SpacingGate(name, () => 100);
  const nextAfter = (startedAt) => {
    gate.onStart({ startedAt });
    return gate.hold(startedAt).until;
  };
  expect([1000, 1102, 5000].map(nextAfter)).toEqual([1100, 1200, 5100]);
});

test('a ramp lets more be in flight as more are accepted, and then ends', () => {
  const traffic = Object.assign(newTraffic(), { accepted: 1 });
  const gate = new SlowStartGate(name, traffic, false);
  gate.ramp(0, 50, 200, 1);
  traffic.inFlight.requests = 2;
  expect([gate.hold(1)?.until, gate.hold(200)]).toEqual([200, undefined]);
  traffic.accepted = 3;
  expect(gate.hold(1)).toBeUndefined();
});
