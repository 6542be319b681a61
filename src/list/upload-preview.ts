// How `--dry-run` shows an upload.
import type { Job } from '../job/job.js';
import { secretsOfJob } from '../job/task-secrets.js';
import { type Content, isSecretPart } from '../job/upload.js';
import { currentStats, uploadOf } from '../job/upload-file.js';
import { HIDDEN, redact } from '../support/secrets.js';
import { plural } from '../support/text.js';

/** The file of `-T`, or a part of a form. */
interface Preview {
  name?: string;
  value?: string;
  file?: string;
  bytes?: number;
  filename?: string;
  type?: string;
}

/** What the job uploads, with its credentials hidden. */
export function previewsOf(job: Job): Preview[] | undefined {
  const source = uploadOf(job.task)?.source;
  if (!source) return undefined;
  const secrets = secretsOfJob(job);
  const hide = (text: string | undefined): string | undefined => text && redact(text, secrets);
  const show = (content: Content, name = ''): Preview =>
    typeof content === 'string'
      ? { value: isSecretPart(name) ? HIDDEN : hide(content) }
      : { file: hide(content.path), bytes: Number(currentStats(content.path)?.size ?? 0) };
  if (!Array.isArray(source)) return [show(source)];
  return source.map(({ name, content, filename, type }) => ({
    name: hide(name),
    ...show(content, name),
    filename: hide(filename),
    type: hide(type),
  }));
}

/** The upload, written like the flags that ask for it. */
export function uploadTextOf(job: Job): string | undefined {
  return previewsOf(job)
    ?.map(({ name, value, file, bytes = 0, filename, type }) =>
      [
        name === undefined ? `-T ${file}` : `-F ${name}=${value ?? `@${file}`}`,
        filename !== undefined && `;filename=${filename}`,
        type !== undefined && `;type=${type}`,
        file !== undefined && ` (${plural(bytes, 'byte')})`,
      ]
        .filter(Boolean)
        .join(''),
    )
    .join(' ');
}
