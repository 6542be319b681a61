import type { Settings } from '../config/settings.js';
import { parallelNotes } from '../input/templates/parallel-notes.js';
import type { UploadOptions } from '../input/templates/upload.js';
import { UsageError } from '../support/errors.js';
import { followsPages } from './list-output.js';

/** Undefined without `-T` and `-F`. Throws if another flag can't go with them. */
export function uploadOptionsOf(
  settings: Settings,
  hasCommand: boolean,
  onNote: (message: string) => void,
): UploadOptions | undefined {
  const { uploadFile = [], form = [], data = [], url, batch, method, cache } = settings;
  const [file] = uploadFile;
  if (file === undefined && form.length === 0) return undefined;
  const flag = file === undefined ? '--form' : '--upload-file';
  const conflict = [
    uploadFile.length > 1 && "is given twice, and a request has one body. List the files as input, and write -T '{}'",
    file !== undefined && form.length > 0 && 'and --form each give the whole body. Keep one',
    data.length > 0 && 'and --data each give the whole body. Keep one',
    hasCommand && 'is for requests, and the jobs are commands. Use throttle fetch --url, or leave it out',
    batch && (batch.size > 1 || url !== undefined) && "can't go with --batch, which joins only text. Leave one out",
    followsPages(settings) && 'would be sent again for every page. Leave it out, or the paging',
    method === 'HEAD' && "gives a body, which a HEAD can't have. Give another method",
  ].find(Boolean);
  if (conflict) throw new UsageError(`${flag} ${conflict}.`);
  if (cache !== undefined)
    onNote(`--cache keeps no answer to a request with ${flag}. To send each once, use --resume.`);
  const texts = [...uploadFile, ...form.flatMap(({ value, filename = '' }) => [value, filename])];
  for (const note of parallelNotes(texts, flag)) onNote(note);
  return file ?? form;
}
