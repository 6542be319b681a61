import { expect, test } from 'vitest';
import { parseAuthOutput } from '../../src/executors/auth/parse-output.js';
import { runCommand } from '../../src/executors/auth/run-command.js';
import { Watchdog } from '../../src/executors/command/watchdog.js';
import { systemClock } from '../../src/support/clock.js';

test.each([
  ['\ufeff abc.def \r\n\n', { authorization: 'Bearer abc.def' }],
  ['123:AB-c', { authorization: 'Bearer 123:AB-c' }],
  ['token abc', { authorization: 'token abc' }],
  ['Custom a1b2', { authorization: 'Custom a1b2' }],
  ['OAuth a="1", b="2"', { authorization: 'OAuth a="1", b="2"' }],
  ['X-Key:a\r\nCookie: b=1\n', { 'x-key': 'a', cookie: 'b=1' }],
])('%j is a credential', (output, headers) => {
  expect(parseAuthOutput(output)).toEqual({ headers });
});

test.each([
  ' \n',
  'null',
  'Bearer ',
  'Authorization: Bearer',
  'Not authenticated.',
  'Error: no',
  'a\nb',
  'a\0b',
  'é',
  '<html>',
  'X-A: b\rX-C: d',
])('%j is none', (output) => {
  expect(parseAuthOutput(output)).toHaveProperty('fault');
});

const run = (command, timeoutMs) =>
  runCommand(command, {
    clock: systemClock,
    watchdog: new Watchdog(),
    mayPrompt: false,
    signal: new AbortController().signal,
    timeoutMs,
  });

test('a command that hangs is ended', async () => {
  expect(await run('echo abc; sleep 100', 200)).toEqual({ fault: expect.stringContaining('did not end within') });
});

test('an agent that keeps its stdout open is not waited for', async () => {
  const { output } = await run('sleep 100 & echo $!', 60_000);
  expect(process.kill(Number(output))).toBe(true);
});
