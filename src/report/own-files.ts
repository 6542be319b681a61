import type { Settings } from '../config/settings.js';
import { budgetName, isStoreUrl, sqlitePath } from '../stores/open.js';
import type { OwnFile } from './report-file.js';

/** Matches `@FILE`, either as a separate argument or joined to its flag. */
const AT_FILE = /^(?:-[a-zA-Z]+|--[\w-]+=)?@(.+)/s;

/**
 * The files that a run reads or writes, which the report must not overwrite. The settings have only the content of `-H
 * @FILE`, so that name is taken from `argv`.
 */
export function ownFilesOf(settings: Settings, inputs: readonly string[], argv: readonly string[]): OwnFile[] {
  const { resume, failed, output, configPath, store, cert, key, cacert, data = [] } = settings;
  const database = budgetName(settings) === undefined || isStoreUrl(store ?? '') ? undefined : sqlitePath(store);
  return [
    ...inputs.map((path): OwnFile => ['input', path]),
    ...[...data, ...argv].map((word): OwnFile => ['file of headers or data', AT_FILE.exec(word)?.[1]]),
    ...['', '-wal', '-shm'].map((end): OwnFile => ['store', database && database + end]),
    ...[cert?.path, key, cacert].map((path): OwnFile => ['certificate or key', path]),
    ['journal', resume],
    ['--failed file', failed],
    ['--output file', output],
    ['config file', configPath],
  ];
}
