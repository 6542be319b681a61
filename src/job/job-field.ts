import { HEADER } from '../support/header-prefix.js';
import { commandLine, type Fields, type Task } from './job.js';
import { modelOf, promptOf } from './prompt.js';

export function pathOf(url: string, origin: string): string {
  return url.slice(origin.length).replace(/[?#].*/s, '');
}

export function hostnameOf(host: string): string {
  return host.replace(/:\d+$/, '');
}

/**
 * The value of a request's header. For a proxied request, headers that are not forwarded, such as `Host`, are found
 * among its fields.
 */
export function headerOf(task: Task, fields: Fields, written: string): string | undefined {
  const name = written.toLowerCase();
  const value =
    task.kind === 'http' && Object.hasOwn(task.headers, name) ? task.headers[name] : fields.get(`${HEADER}${name}`);
  return Array.isArray(value) ? value.join(', ') : value;
}

/**
 * A task's host. For a request it is the host of the current URL, even after a redirect and even if a column is called
 * `host`. For a command it is the `host` field, or else the host of the first URL in the command.
 */
function hostOf(task: Task, fields: Fields): string | undefined {
  if (task.kind === 'http') return task.host;
  const own = fields.get('host');
  const url =
    own === undefined && task.kind === 'command'
      ? /https?:\/\/[^\s'"/?#;&|)]+/i.exec(commandLine(task.command))?.[0]
      : undefined;
  return url !== undefined && URL.canParse(url) ? new URL(url).host : own;
}

/** The value of the field that `per=NAME`, `cost=NAME` or a rule's `field` refers to. */
export function fieldOf(task: Task, fields: Fields, name: string): string | undefined {
  if (name === 'host') return hostOf(task, fields);
  if (name.startsWith(HEADER)) {
    const address = fields.get('ip');
    // A client without the header is keyed by its IP address. The prefix keeps a forged header from spending the budget
    // of someone's address.
    const value = headerOf(task, fields, name.slice(HEADER.length));
    return value ? `${HEADER}${value}` : address;
  }
  const own = fields.get(name);
  if (own !== undefined || task.kind !== 'http') return own;
  if (name === 'model') return modelOf(task);
  if (name === 'max_tokens') return promptOf(task)?.maxTokens?.toString();
  if (name === 'path') return pathOf(task.url, task.origin);
  return name === 'method' || name === 'url' || name === 'origin' ? task[name] : undefined;
}
