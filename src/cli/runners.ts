import type { CommandName } from '../config/options.js';
import type { Invocation } from './invocation.js';

/** Each command is loaded only when it is run, which keeps `throttle wait` quick. */
export const RUNNERS: Readonly<Record<CommandName, (invocation: Invocation) => Promise<number>>> = {
  run: async (invocation) => (await import('./commands/list.js')).runOrFetch(invocation, true),
  fetch: async (invocation) => (await import('./commands/list.js')).runOrFetch(invocation, false),
  exec: async (invocation) => (await import('./commands/exec.js')).exec(invocation),
  wait: async (invocation) => (await import('./commands/wait.js')).wait(invocation),
  pipe: async (invocation) => (await import('./commands/pipe.js')).pipe(invocation),
  status: async (invocation) => (await import('./commands/status.js')).status(invocation),
  reset: async (invocation) => (await import('./commands/reset.js')).reset(invocation),
  proxy: async (invocation) => (await import('./commands/proxy.js')).proxy(invocation),
  completion: async (invocation) => (await import('./commands/completion.js')).completion(invocation),
};
