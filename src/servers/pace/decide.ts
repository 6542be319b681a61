import type { Block } from './blocks.js';
import { afterServedProbe, beginProbe, hasLasted, PROBE_REQUESTS } from './probe.js';
import { afterBlock, afterRefusals, review } from './slow-down.js';
import { type Facts, heldCaps, isAlarming, type Sample, type State } from './state.js';

/** A sample that has refusals is looked at after this many requests at the latest. */
const LONGEST_SAMPLE = 200;

/** Whether `decide` has anything to look at. It is cheap, as it is asked at every reply. */
export function isDue(state: State, sample: Sample, served: number): boolean {
  if (sample.refused > 0 && (sample.accepted >= LONGEST_SAMPLE || isAlarming(state, sample))) return true;
  if (state.probe) return sample.accepted >= PROBE_REQUESTS.fewest || sample.extra.accepted > 0;
  return state.caps.some(({ probeAt }) => served >= probeAt);
}

/** The controller's next state, or nothing while the sample should go on. docs/pace.md explains the states. */
export function decide(state: State, facts: Facts, block: Block | undefined): State | undefined {
  const { sample, served, now } = facts;
  const held = { ...state, caps: heldCaps(state), probe: undefined };
  if (block) return afterBlock(held, block, facts);
  if (isAlarming(state, sample)) return afterRefusals(held, facts);
  if (state.probe) return afterServedProbe(state, state.probe, facts);
  // A window's probe can take a whole window, so it goes last.
  const dueCaps = state.caps.filter(({ probeAt }) => served >= probeAt);
  const due = dueCaps.find(({ kind }) => kind !== 'window') ?? dueCaps[0];
  if (!due) return afterRefusals(state, facts);
  if (!hasLasted(due, facts)) return undefined;
  return beginProbe(sample.refused > 0 ? { ...state, background: review(state, facts).background } : state, due, now);
}
