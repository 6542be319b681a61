import { secretsInPart } from '../job/upload.js';
import { furtherSecretsInHeader, secretsIn, secretsInEnvironment, secretsInHeader } from '../support/credentials.js';
import type { Settings } from './settings.js';

const SEARCHED_LENGTH = 16_384;
const MAX_OPERANDS = 32;
/** A placeholder like `{token}` must not be hidden: messages name it, and only the value that fills it is a secret. */
const PLACEHOLDER = /\{[^{}]*\}/;

/** Returns every header that the user set with `-H` or in a config rule. */
export function givenHeaders({ header = [], rules }: Settings): Array<[name: string, value: string]> {
  return [...header, ...rules.flatMap(({ headers = {} }) => Object.entries(headers))].flatMap(([name, values]) =>
    [values].flat().map((value): [string, string] => [name, value.trim()]),
  );
}

/** Returns the credentials in the arguments, config file and environment, so that output can hide them. */
export function givenSecrets(
  settings: Settings,
  operands: readonly string[],
  environment: NodeJS.ProcessEnv,
): string[] {
  const { authCommand, onRetry, fallback, store, url, baseUrl, upstream, data = [], rules } = settings;
  const commands = [authCommand, onRetry, fallback, ...rules.map((rule) => rule.authCommand?.command)];
  // A URL operand becomes a job, which hides its own credentials. The other operands are searched here, because a
  // mistyped URL is treated as a file name, and an error message then quotes it.
  const files = operands.filter((operand) => !/^https?:\/\//i.test(operand)).slice(0, MAX_OPERANDS);
  const written = [...commands, ...files, store, url, baseUrl?.href, upstream?.href, ...data];
  return [
    ...givenHeaders(settings).flatMap(([name, value]) => [
      ...secretsInHeader(name, value),
      ...furtherSecretsInHeader(name, value),
    ]),
    ...(settings.form ?? []).flatMap(({ name, value, isFile }) => (isFile ? [] : secretsInPart(name, value))),
    ...written.flatMap((text = '') => secretsIn(text.slice(0, SEARCHED_LENGTH))),
  ]
    .filter((secret) => !PLACEHOLDER.test(secret))
    .concat(secretsInEnvironment(environment), settings.cert?.password ?? []);
}
