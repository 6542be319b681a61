import type { Wait } from '../../job/wait.js';
import { formatRate } from '../../support/text.js';
import { describeWindow } from '../describe-window.js';
import { awaitReply, type Gate, LONGEST_ALONE_MS } from '../gates/gate.js';
import { Spacing } from '../gates/spacing.js';
import type { Margins } from '../margins.js';
import type { Flight, Streak, Traffic } from '../traffic.js';
import type { Blocks } from './blocks.js';
import { type Cap, capOf, EVIDENCE, isConfirmed, newCap, type Rule, ruleOf, withCap } from './caps.js';
import { decide, isDue } from './decide.js';
import { afterRefusedProbe, beginProbe, isProbeRefused } from './probe.js';
import type { Runs } from './runs.js';
import { type Facts, heldCaps, OPEN, paceOf, type Sample, type State } from './state.js';
import { SECOND_MS } from './window-fit.js';

export interface ControllerOptions {
  name: string;
  traffic: Traffic;
  blocks: Blocks;
  runs: Runs;
  margins: Margins;
  onChange(message: string): void;
}

/** `burstGapMs` is the even gap of a limit of the user's that let the request go in a burst. */
export interface RefusalNews {
  namesWait: boolean;
  burstGapMs?: number;
}

/** With this many refusals in a sample, a decision waits no longer. */
const ENOUGH_REFUSALS = 16;

function newSample(since: number): Sample {
  return { since, sent: 0, refused: 0, accepted: 0, extra: { accepted: 0, refused: 0 } };
}

function describeCap({ kind, count, windowMs }: Cap): string {
  if (kind === 'spread') return 'an even pace';
  if (kind === 'inFlight') return `${count} at once`;
  return kind === 'pace' ? formatRate(count) : describeWindow(count, windowMs);
}

/** Finds one scope's limits from its refusals. It gathers samples, lets `decide` judge them, and keeps to the caps. */
export class Controller implements Gate {
  /** Whether other processes' starts are in the history. Their times are rough, and some of them were refused. */
  hasPeers = false;
  state = OPEN;
  /** The caps in force, and the gap between starts that they come to, or 0. */
  caps: readonly Cap[] = [];
  gapMs = 0;
  private sample = newSample(0);
  /** The place of the sample's first request in the order of sending. */
  private firstNumber = 0;
  private latest: RefusalNews | undefined;
  private notBefore = Number.NEGATIVE_INFINITY;
  private readonly spacing = new Spacing();

  constructor(private readonly options: ControllerOptions) {}

  get confirmed(): Cap[] {
    return heldCaps(this.state).filter(isConfirmed);
  }

  /** The confirmed limits, the one with the lowest average rate first. */
  get rules(): Rule[] {
    return this.confirmed
      .flatMap((cap) => ruleOf(cap) ?? [])
      .sort((a, b) => a.count / a.windowMs - b.count / b.windowMs);
  }

  /** The pace that has held, confirmed or not. */
  get pace(): Rule | undefined {
    const cap = paceOf(heldCaps(this.state));
    return cap && ruleOf(cap);
  }

  get isProbingWindow(): boolean {
    return this.state.probe?.held.kind === 'window';
  }

  hold(now: number): Wait | undefined {
    const { name, traffic } = this.options;
    for (const cap of this.caps) {
      // During a streak of refusals, its pauses say when to try.
      const until = traffic.streak && cap.kind !== 'pace' ? now : Math.max(this.notBefore, this.nextStartAt(cap, now));
      if (now >= until) continue;
      const reason = `${name} allows about ${describeCap(cap)}`;
      if (cap.kind === 'window') return { cause: 'server', isGuess: true, until, reason };
      return { cause: cap.kind === 'inFlight' ? 'reply' : 'pace', until, reason };
    }
    // All of a burst could be refused, so what goes beyond a window goes one at a time.
    const until = traffic.lastStartAt + LONGEST_ALONE_MS;
    const isAlone = this.isProbingWindow && traffic.inFlight.requests > 0 && now < until && this.isExtra(now);
    return isAlone ? awaitReply(name, until) : undefined;
  }

  remembers(): boolean {
    return this.caps.length > 0;
  }

  /** Whether the cap that is being probed would not allow a start now. */
  isExtra(now: number): boolean {
    const { probe } = this.state;
    return probe !== undefined && this.opensAt(probe.held) > now && !this.options.traffic.streak;
  }

  onStart({ start }: Flight): void {
    start.pace = SECOND_MS / this.gapMs;
    this.sample.sent += 1;
    this.spacing.noteStart(start.sentAt, this.gapMs);
  }

  noteRefusal({ start, isExtra }: Flight, news: RefusalNews, now: number): void {
    const { sample, state } = this;
    const { probe } = state;
    this.latest = news;
    if ((start.number ?? 0) < this.firstNumber) return;
    if (isExtra) sample.extra.refused += 1;
    if (!isExtra || probe?.held.kind === 'pace') sample.refused += 1;
    if (!probe || !isProbeRefused(state, sample, news.namesWait)) return;
    // The server may count the refused request too.
    if (probe.held.kind === 'spread') this.notBefore = now + 2 * (news.burstGapMs ?? 0);
    this.enter(afterRefusedProbe(state, probe, this.facts(start.sentAt)), now);
  }

  /** `ended` is the streak of refusals that this puts an end to. */
  noteAccepted({ start, isExtra }: Flight, ended: Streak | undefined, now: number): void {
    const { sample, state } = this;
    const { traffic, blocks, runs } = this.options;
    if ((start.number ?? 0) < this.firstNumber || traffic.streak) return;
    sample.accepted += 1;
    if (isExtra) sample.extra.accepted += 1;
    const block =
      ended?.teaches && (sample.refused > 0 || ended.tries > 1) ? blocks.explain(ended, start.sentAt) : undefined;
    // Only a request that was sent after a refusal shows whether the refusals go on.
    const isAwaited = sample.refused > 0 && sample.refused < ENOUGH_REFUSALS && runs.unanswered > 0;
    if (!block && (!isDue(state, sample, traffic.history.total) || isAwaited)) return;
    const next = decide(state, this.facts(start.sentAt), block);
    if (next) this.enter(next, now);
  }

  /** Some servers refuse the burst with which a window of the user's opens again. Gives whether that is now probed. */
  probeBurst(now: number): boolean {
    if (this.caps.length > 0 || this.options.runs.all.length > 0) return false;
    this.enter(beginProbe(this.state, newCap('spread', 1, { evidence: EVIDENCE.confirming }), now), now);
    return true;
  }

  /** Takes over what another process has found. */
  adopt(rule: Rule, isSettled: boolean, now: number): void {
    const cap = capOf(rule, isSettled, this.options.traffic.history.total);
    this.enter({ ...this.state, caps: withCap(heldCaps(this.state), cap), probe: undefined }, now);
  }

  /** The latest refusals were about their jobs. Unless it `keepsCaps`, so were all the earlier ones. */
  restart(keepsCaps: boolean, now: number): void {
    this.enter({ ...OPEN, caps: keepsCaps ? heldCaps(this.state) : [], logSince: now }, now);
  }

  private nextStartAt(cap: Cap, now: number): number {
    const opensAt = this.opensAt(cap);
    if (cap.kind !== 'window' || opensAt <= now) return opensAt;
    const { traffic, margins } = this.options;
    const tried = this.state.probe?.held === cap && this.state.probe.tried;
    // A server's clock may count whole milliseconds.
    if (!tried) return opensAt + 1;
    // A probe's answer means something only if it goes apart from the burst, and long before the window would open.
    const apartMs = Math.min(
      cap.windowMs / 10,
      cap.refusedProbes > 0 ? Number.POSITIVE_INFINITY : 3 * margins.shortestTripMs,
    );
    const earlyAt = Math.max(now, this.opensAt(tried), traffic.lastStartAt + apartMs);
    const leastMs =
      0.9 * (cap.windowMs - tried.windowMs) || cap.windowMs / (this.sample.accepted > 1.5 * cap.count ? 50 : 4);
    return opensAt - earlyAt > leastMs ? earlyAt : opensAt + 1;
  }

  private opensAt({ kind, count, windowMs }: Cap): number {
    const { history, running } = this.options.traffic;
    if (kind === 'pace') return this.spacing.opensAt(SECOND_MS / count);
    if (kind === 'inFlight' && running >= count) return Number.POSITIVE_INFINITY;
    const opensAt = kind === 'window' ? history.opensAt(count, windowMs) : Number.POSITIVE_INFINITY;
    return opensAt === Number.POSITIVE_INFINITY ? Number.NEGATIVE_INFINITY : opensAt;
  }

  private facts(now: number): Facts {
    const { sample, hasPeers, latest } = this;
    const { traffic, runs, margins } = this.options;
    return {
      ...{ sample, now, hasPeers, jitterMs: margins.jitterMs, served: traffic.history.total },
      ...{ namesWait: latest?.namesWait === true, wasBurst: latest?.burstGapMs !== undefined },
      log: (since: number) => runs.log(traffic.history, since, now),
    };
  }

  private enter(state: State, now: number): void {
    const { traffic, name, onChange } = this.options;
    const { caps, probe } = state;
    const said = this.caps.map(describeCap).join(' and ');
    // Where nothing was held back before or after, the requests in flight belong to the new sample too.
    if (probe || this.state.probe || caps.length + this.caps.length > 0) this.firstNumber = traffic.started;
    // A window stays in force while it is probed, and single requests go beyond it.
    const tried = probe?.held.kind === 'window' ? probe.held : probe?.tried;
    this.caps = tried ? [...caps, tried] : caps;
    [this.state, this.sample, this.gapMs] = [
      state,
      newSample(now),
      SECOND_MS / (paceOf(this.caps)?.count ?? Number.POSITIVE_INFINITY),
    ];
    const text = this.caps.map(describeCap).join(' and ');
    if (text !== said)
      onChange(`${name}: ${text ? `${probe ? 'trying' : 'keeping to'} ${text}` : 'no longer slowing down'}`);
  }
}
