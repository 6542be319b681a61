import { isSecretName, secretsIn } from '../support/secrets.js';
import type { Job, Task } from './job.js';
import { commandLine } from './job.js';

/** A longer body is data, and searching it for every error would take long. */
const SEARCHED_BYTES = 64 << 10;

/** The credentials that the user gave a task: in its headers, URL, body or command. */
export function secretsOf(task: Task | undefined): string[] {
  if (!task || task.kind === 'call') return [];
  if (task.kind === 'command') return secretsIn(commandLine(task.command));
  const { headers, url, body } = task;
  return [
    ...Object.entries(headers).flatMap(([name, value]) => (isSecretName(name) ? value : [])),
    ...secretsIn(url),
    ...(Buffer.isBuffer(body) ? secretsIn(body.toString('utf8', 0, SEARCHED_BYTES)) : []),
  ];
}

export function secretsOfJob(job: Job | undefined): string[] {
  return [...secretsOf(job?.task), ...(job?.secrets ?? [])];
}
