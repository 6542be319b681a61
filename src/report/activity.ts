import type { EngineSnapshot } from '../engine/snapshot.js';
import type { WaitCause } from '../job/wait.js';
import type { Activity } from './report-data.js';

/**
 * The activity that each cause of a wait counts as. A cause with none does not hold the run up by itself, so its time
 * counts towards whatever is running.
 */
const ACTIVITY_OF_WAIT: Record<WaitCause, Activity | undefined> = {
  limit: 'limit',
  server: 'pause',
  refused: 'pause',
  window: 'pace',
  pace: 'pace',
  outage: 'outage',
  slots: 'slots',
  lease: 'slots',
  auth: 'auth',
  reply: undefined,
  unusable: undefined,
};

/**
 * What the run is spending its time on at this moment. `isDown` says that a server's jobs are held for an outage. A job
 * keeps its slot until its result is written, so the running jobs that are not `inFlight` are waiting for the output.
 * The time counts as output when they are more than half.
 */
export function activityOf(state: EngineSnapshot, isDown: boolean, inFlight: number, pending = 0): Activity {
  const isWriting = inFlight < state.running / 2;
  if (!state.isStopped && state.queued > 0) {
    if (!state.hasFreeSlot) return isWriting ? 'output' : 'slots';
    const wait = state.soonestWait();
    const activity = wait && ACTIVITY_OF_WAIT[wait.cause];
    if (activity) return activity;
  }
  if (isDown) return 'outage';
  if (state.running > 0) return isWriting ? 'output' : 'running';
  if (state.backingOff > 0) return 'backoff';
  if (state.active > 0) return 'running';
  return pending > 0 ? 'pending' : 'idle';
}
