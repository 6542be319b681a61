import type { Run } from './runtime.js';

/** The jobs of each signal, behind one listener: a signal takes time in proportion to its listeners to add another. */
export class AbortGroups {
  private readonly groups = new Map<AbortSignal, { runs: Set<Run>; listener(): void }>();

  constructor(private readonly onAbort: (runs: readonly Run[]) => void) {}

  add(run: Run): void {
    const { signal } = run.job;
    if (!signal) return;
    let group = this.groups.get(signal);
    if (!group) {
      const runs = new Set<Run>();
      group = { runs, listener: (): void => this.onAbort([...runs]) };
      this.groups.set(signal, group);
      signal.addEventListener('abort', group.listener);
    }
    group.runs.add(run);
  }

  remove(run: Run): void {
    const { signal } = run.job;
    const group = signal && this.groups.get(signal);
    if (!group?.runs.delete(run) || group.runs.size > 0 || !signal) return;
    signal.removeEventListener('abort', group.listener);
    this.groups.delete(signal);
  }
}
