import { commandLine, type Fields, type HttpTask, type RequestHeaders, type Task } from '../job/job.js';
import { fieldOf, headerOf, hostnameOf, pathOf } from '../job/job-field.js';
import type { Limit } from '../limiter/limit.js';
import type { AuthCommand } from './auth/token-source.js';

export type Globs = readonly string[];

/** Which jobs a rule is for. Every part that is present must match, each by any one of its globs. */
export interface Match {
  host?: Globs;
  url?: Globs;
  method?: Globs;
  command?: Globs;
  header?: Readonly<Record<string, Globs>>;
  field?: Readonly<Record<string, Globs>>;
}

/** A rule from the config file: other limits, headers or an auth command for the jobs that it matches. */
export interface Rule {
  /** From 1, for messages. */
  number: number;
  match: Match;
  limits: readonly Limit[];
  /** Which of the run's limits do not apply to its jobs: all, none, or those with these labels. */
  exempt: boolean | readonly string[];
  headers?: RequestHeaders;
  authCommand?: AuthCommand;
  jobsPerHost?: number;
}

/** `*` is any text and `?` any character. No regular expression is used: a proxy's client could make one run for ever. */
function matchesGlob(glob: string, text: string): boolean {
  let [g, t, starAt, resumeAt] = [0, 0, -1, 0];
  while (t < text.length) {
    if (glob[g] === '*') [starAt, resumeAt] = [g++, t];
    else if (glob[g] === '?' || glob[g] === text[t]) [g, t] = [g + 1, t + 1];
    else if (starAt >= 0) [g, t] = [starAt + 1, ++resumeAt];
    else return false;
  }
  while (glob[g] === '*') g++;
  return g === glob.length;
}

function anyMatch(globs: Globs | undefined, texts: Array<string | undefined>, ignoreCase = false): boolean {
  const fold = (text: string): string => (ignoreCase ? text.toLowerCase() : text);
  return (
    !globs || globs.some((glob) => texts.some((text) => text !== undefined && matchesGlob(fold(glob), fold(text))))
  );
}

/** The route that a path reaches: escapes decoded, dot segments resolved, slashes merged, `;a=1` dropped. */
function routeOf(path: string): string {
  const decoded = path.replace(/(%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
  const segments: string[] = [];
  for (const segment of decoded.split(/[/\\]/).map((part) => part.replace(/;.*/s, ''))) {
    if (segment === '..') segments.pop();
    else if (segment !== '' && segment !== '.') segments.push(segment);
  }
  return `/${segments.join('/')}`;
}

/**
 * Routers differ on letter case and a final slash, so a rule matches either way. The query counts only for a glob that
 * has a `?`: `/login?next=/health` is no health check.
 */
function matchesUrl(globs: Globs, { url, origin, host }: HttpTask): boolean {
  const route = routeOf(pathOf(url, origin));
  const query = /\?[^#]*/.exec(url)?.[0] ?? '';
  return globs.some((glob) => {
    const tail = glob.includes('?') ? query : '';
    const starts = glob.startsWith('/') ? [''] : [origin, host];
    return anyMatch(
      [glob],
      starts.flatMap((start) => [`${start}${route}${tail}`, `${start}${route}/${tail}`]),
      true,
    );
  });
}

function matches({ host, url, method, command, header = {}, field = {} }: Match, task: Task, fields: Fields): boolean {
  const request = task.kind === 'http' ? task : undefined;
  const taskHost = host && fieldOf(task, fields, 'host');
  return (
    anyMatch(host, taskHost ? [taskHost, hostnameOf(taskHost)] : [], true) &&
    anyMatch(method, [request?.method], true) &&
    (!url || (request !== undefined && matchesUrl(url, request))) &&
    (!command || (task.kind === 'command' && anyMatch(command, [commandLine(task.command)]))) &&
    Object.entries(header).every(([name, globs]) => anyMatch(globs, [headerOf(task, fields, name)])) &&
    Object.entries(field).every(([name, globs]) => anyMatch(globs, [fieldOf(task, fields, name)]))
  );
}

export function findRule(rules: readonly Rule[], task: Task, fields: Fields): Rule | undefined {
  return rules.find((rule) => matches(rule.match, task, fields));
}

/** Whether the rule names hosts, and this origin's host is not one of them. */
export function namesOtherHost({ match }: Rule, origin: string): boolean {
  const { host } = new URL(origin);
  return !anyMatch(match.host, [host, hostnameOf(host)], true);
}

/** The limits of a job under this rule: the rule's own, and the run's except those it exempts or replaces by label. */
export function limitsUnder(rule: Rule | undefined, limits: readonly Limit[]): readonly Limit[] {
  if (!rule) return limits;
  if (rule.exempt === true) return rule.limits;
  const dropped = [...(rule.exempt || []), ...rule.limits.flatMap(({ label }) => label ?? [])];
  return [...limits.filter(({ label }) => label === undefined || !dropped.includes(label)), ...rule.limits];
}
