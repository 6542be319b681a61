import type { Engine } from '../engine/engine.js';
import type { Wait } from '../job/wait.js';
import type { Activity } from './figures.js';

function activityOfWait({ cause, reason }: Wait): Activity | undefined {
  if (cause === 'limit' || cause === 'pace' || cause === 'outage') return cause;
  if (cause === 'server' || cause === 'refused') return reason.includes(' allows about ') ? 'pace' : 'pause';
  if (reason.endsWith('--jobs-per-host')) return 'slots';
  return /^waiting for (--auth-command|the authCommand)/.test(reason) ? 'auth' : undefined;
}

/**
 * What keeps the next job from starting now. `isDown` says that a server's jobs are held for an outage. A job keeps its
 * slot until its result is written, so those that are not `inFlight` wait for the output.
 */
export function activityOf(engine: Engine, isDown: boolean, inFlight: number): Activity {
  const isWriting = inFlight < engine.running / 2;
  const { lanes } = engine.queue;
  if (!engine.stopped && lanes.size > 0) {
    if (!engine.hasRoom) return isWriting ? 'output' : 'slots';
    const wait = lanes.soonestWait();
    const activity = wait && activityOfWait(wait);
    if (activity) return activity;
  }
  if (isDown) return 'outage';
  if (engine.running > 0) return isWriting ? 'output' : 'running';
  if (engine.backingOff.size > 0) return 'backoff';
  return engine.active > 0 ? 'running' : 'idle';
}
