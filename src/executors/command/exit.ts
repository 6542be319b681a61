import type { ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import type { Attempt } from '../../job/attempt.js';
import { watchForUnnamedSignal } from './unnamed-signal.js';

export type Exit = NonNullable<Attempt['exit']>;

function exitWith(code: number): Exit {
  return { code, signal: null, status: code };
}

function deathBy(signal: number): Exit {
  const name = Object.entries(constants.signals).find(([, number]) => number === signal)?.[0] ?? `SIG${signal}`;
  return { code: null, signal: name as NodeJS.Signals, status: 128 + signal };
}

/** Reads a status of `waitpid`. */
export function exitOfStatus(status: number): Exit {
  return status & 0x7f ? deathBy(status & 0x7f) : exitWith(status >> 8);
}

/** Resolves when a child of this process exits. `pipes` are those that close when it does. */
export function exitOfChild(child: ChildProcess, pipes: readonly Readable[]): Promise<Exit> {
  const unnamedSignal = watchForUnnamedSignal(child, pipes);
  return new Promise((resolve) =>
    child.once('exit', (code, name) => {
      const signal = name ? constants.signals[name] : unnamedSignal();
      resolve(signal ? deathBy(signal) : exitWith(code ?? 0));
    }),
  );
}
