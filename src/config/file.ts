import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename } from 'node:path';
import { decodeFile } from '../input/encoding.js';
import { causeOf, UsageError } from '../support/errors.js';
import { type ConfigData, validateConfig } from './schema.js';

function jsonErrorOf(json: string): string {
  try {
    return String(JSON.parse(json));
  } catch (error) {
    return causeOf(error);
  }
}

function parse(path: string, text: string): unknown {
  if (text.trim() === '') return {};
  // Use only cosmiconfig's parsers. Its file search could run code: a `.config/config.js`, or a file named by `$import`.
  const { defaultLoadersSync } = createRequire(import.meta.url)('cosmiconfig') as typeof import('cosmiconfig');
  const isJson = /\.json$/i.test(path);
  try {
    return defaultLoadersSync[isJson ? '.json' : '.yaml'](path, text) ?? {};
  } catch (error) {
    // The parsers' errors quote the file, which may hold a credential. So only the line number and the cause are kept.
    const message = causeOf(error)
      .replace(/^\w+ Error in .*\n/, '')
      .trim();
    const offset = /at position (\d+)/.exec(message)?.[1];
    const line =
      offset === undefined ? /\((\d+):\d+\)/.exec(message)?.[1] : text.slice(0, Number(offset)).split('\n').length;
    // cosmiconfig replaces the message of JSON.parse with an excerpt of the file, so parse again to get the message.
    const cause = (isJson ? jsonErrorOf(text) : message).split(
      /\n| in JSON| while parsing| \(\d+:\d+\)|, (?:\.\.\.)?"/,
    )[0];
    const fix = isJson
      ? 'JSON takes straight double quotes, and no comments or trailing commas'
      : 'Check its indentation and quotes';
    throw new UsageError(`${path}${line ? `:${line}` : ''}: not valid ${isJson ? 'JSON' : 'YAML'}: ${cause}. ${fix}.`);
  }
}

export function readConfig(path: string, onNote?: (message: string) => void): ConfigData {
  if (/\.[cm]?[jt]s$/i.test(path))
    throw new UsageError(`${path}: a config file is never run as code. Write it as JSON or YAML.`);
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new UsageError(
      `can't read the config file ${path}: ${causeOf(error)}. Correct --config, or use --no-config.`,
    );
  }
  const data = parse(path, decodeFile(bytes, path, onNote).replace(/\r\n?/g, '\n'));
  return validateConfig(
    basename(path) === 'package.json' ? ((data as { throttle?: unknown }).throttle ?? {}) : data,
    path,
  );
}
