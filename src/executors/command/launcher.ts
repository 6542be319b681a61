import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { type Exit, exitOfStatus } from './exit.js';
import { LAUNCHER_SCRIPT } from './launcher-script.js';

export const PERL = '/usr/bin/perl';

export interface Launch {
  /** None may hold a NUL. */
  words: readonly string[];
  /** The variables to add to the launcher's environment. */
  variables: NodeJS.ProcessEnv;
  /** The paths of the FIFOs for stdout and stderr. */
  outputs: readonly string[];
  onStarted(): void;
  /** The command could not be executed. An exit follows. */
  onFailed(): void;
}

export interface LauncherEvents {
  onReady(launcher: Launcher): void;
  onSignal(signal: NodeJS.Signals): void;
  onClose(launcher: Launcher): void;
}

function listOf(items: readonly string[]): string {
  const text = items.map((item) => `${item}\0`).join('');
  return `${Buffer.byteLength(text)}\n${text}`;
}

function pairsOf(variables: NodeJS.ProcessEnv): string[] {
  return Object.entries(variables).flatMap(([name, value]) => (value === undefined ? [] : [name, value]));
}

/** A small Perl process that starts one command at a time. It forks in a fraction of the time that Node takes. */
export class Launcher {
  /** The pid that the next command will have, or that the running one has. It is 0 until the launcher is first ready. */
  pid = 0;
  private readonly link: Socket;
  private unread = '';
  private current: (Launch & { onExit(exit: Exit | undefined): void }) | undefined;

  /** Throws if there are no descriptors for it. */
  constructor(
    environment: NodeJS.ProcessEnv,
    private readonly events: LauncherEvents,
  ) {
    // The environment is sent as data, so that a variable like PERL5OPT reaches the commands and not the launcher.
    const child = spawn(PERL, ['-e', LAUNCHER_SCRIPT], {
      stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
      detached: true,
      // Otherwise each child looks up the same functions of the C library again.
      env: { LD_BIND_NOW: '1' },
    });
    const close = (): void => this.close();
    child.once('error', close).unref();
    // The link stays open while a child waits for a command, so it does not show that the launcher has been killed.
    child.once('exit', (_code, signal) => signal && close());
    this.link = (child.stdio[3] as Socket).setEncoding('latin1').unref();
    this.link.on('data', (text: string) => this.read(text)).on('error', close);
    this.link.once('close', () => {
      events.onClose(this);
      this.finish(undefined);
    });
    this.link.write(listOf(pairsOf(environment)), 'utf8');
  }

  /** Call it only when the launcher is ready. Resolves with undefined if the launcher dies before the command. */
  run(launch: Launch): Promise<Exit | undefined> {
    const variables = pairsOf(launch.variables);
    this.link.ref().write(listOf([...launch.outputs, String(variables.length), ...variables, ...launch.words]));
    return new Promise((onExit) => {
      this.current = { ...launch, onExit };
    });
  }

  close(): void {
    this.link.destroy();
  }

  private read(text: string): void {
    const lines = (this.unread + text).split('\n');
    this.unread = lines.pop() ?? '';
    for (const line of lines) {
      const [kind, value] = line.split(' ');
      if (kind === 'started') this.current?.onStarted();
      else if (kind === 'failed') this.current?.onFailed();
      else if (kind === 'signal') this.events.onSignal(value as NodeJS.Signals);
      else if (kind === 'exit' && this.current) this.finish(exitOfStatus(Number(value)));
      else if (kind === 'exit') this.close();
      else {
        this.pid = Number(value);
        this.events.onReady(this);
      }
    }
  }

  get isOpen(): boolean {
    return !this.link.destroyed;
  }

  private finish(exit: Exit | undefined): void {
    this.link.unref();
    this.current?.onExit(exit);
    this.current = undefined;
  }
}
