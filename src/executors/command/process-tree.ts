import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { readProcFile } from '../../support/proc.js';

const TERM_GRACE_MS = 2000;
const KILL_GRACE_MS = 2000;
const POLL_MS = 20;

interface Process {
  pid: number;
  parent: number;
  group: number;
}

function readProc(pid: string): string[] {
  const stat = readProcFile(pid, 'stat');
  return stat ? [`${pid} ${stat.slice(stat.lastIndexOf(')') + 2)}`] : [];
}

/** Lists all processes except zombies, which a container's first process may never reap. */
function liveProcesses(): Process[] {
  const lines =
    process.platform === 'linux'
      ? readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) ? readProc(name) : []))
      : (spawnSync('ps', ['-A', '-o', 'pid=,state=,ppid=,pgid='], { encoding: 'utf8' }).stdout ?? '').split('\n');
  return lines.flatMap((line): Process[] => {
    const [pid, state, parent, group] = line.trim().split(/\s+/);
    return state && !state.startsWith('Z') ? [{ pid: Number(pid), parent: Number(parent), group: Number(group) }] : [];
  });
}

function hasVariable(pid: number, variable: string): boolean {
  return `\0${readProcFile(pid, 'environ')}`.includes(`\0${variable}\0`);
}

export function sendSignal(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // The process has already exited.
  }
}

/**
 * A command and every process that it started, so that they can be signalled together: its process group, if it leads
 * one, and any descendants outside that group.
 */
export class ProcessTree {
  private members: Set<number>;
  private ending: Promise<void> | undefined;

  constructor(
    private readonly root: number,
    private readonly leadsGroup: boolean,
    /** A `NAME=value` environment entry that identifies the command's orphans if it has no process group. */
    private readonly mark: string,
  ) {
    this.members = new Set([root]);
  }

  /**
   * Sends SIGTERM, then SIGKILL to any survivors after a grace period. Resolves when all have exited, or after a second
   * grace period.
   */
  end(): Promise<void> {
    this.ending ??= (async (): Promise<void> => {
      if (!(await this.signalAndWait('SIGTERM', TERM_GRACE_MS))) await this.signalAndWait('SIGKILL', KILL_GRACE_MS);
    })();
    return this.ending;
  }

  /** Waits for `end` to finish. Resolves at once if `end` has not been called. */
  async waitForEnd(): Promise<void> {
    await this.ending;
  }

  signal(signal: NodeJS.Signals): void {
    const outsiders = this.refresh().filter(({ group }) => !this.leadsGroup || group !== this.root);
    if (this.leadsGroup) sendSignal(-this.root, signal);
    for (const { pid } of outsiders) sendSignal(pid, signal);
  }

  private async signalAndWait(signal: NodeJS.Signals, graceMs: number): Promise<boolean> {
    this.signal(signal);
    for (const giveUpAt = performance.now() + graceMs; performance.now() < giveUpAt; ) {
      await sleep(POLL_MS);
      if (this.refresh().length === 0) return true;
    }
    return false;
  }

  /** Finds the live members. Earlier members are remembered, because an orphan can't be traced through its parent. */
  private refresh(): Process[] {
    const all = liveProcesses();
    const belongs = ({ pid, parent, group }: Process): boolean =>
      this.members.has(pid) || this.members.has(parent) || (this.leadsGroup && group === this.root);
    if (!this.leadsGroup) for (const { pid } of all) if (hasVariable(pid, this.mark)) this.members.add(pid);
    for (let known = -1; ; ) {
      const live = all.filter(belongs);
      this.members = new Set(live.map(({ pid }) => pid));
      if (live.length === known) return live;
      known = live.length;
    }
  }
}
