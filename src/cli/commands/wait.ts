import { runCall } from '../../executors/call.js';
import { UsageError } from '../../support/errors.js';
import type { Invocation } from '../invocation.js';
import { stopOnSignals } from '../signals.js';
import { openSingle, runSingle } from '../single.js';

/** `throttle wait`: waits for one permit, and exits. */
export async function wait(invocation: Invocation): Promise<number> {
  if (invocation.settings.limits.length + invocation.settings.rules.length === 0)
    throw new UsageError('there is no limit to wait for. Give one, like --rate 10/s or --limit 100/h.');
  const session = await openSingle(invocation, { execute: runCall });
  stopOnSignals(session);
  await runSingle(session, { kind: 'call' });
  return session.finish();
}
