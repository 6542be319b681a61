import { furtherSecretsInHeader, secretsIn, secretsInEnvironment, secretsInHeader } from '../support/credentials.js';
import type { Settings } from './settings.js';

const SEARCHED_LENGTH = 16_384;
const MOST_OPERANDS = 32;
/** What fills it is a credential of one job. The placeholder itself is none, and messages name it. */
const PLACEHOLDER = /\{[^{}]*\}/;

/** The headers of `-H` and of rules. */
export function givenHeaders({ header = [], rules }: Settings): Array<[name: string, value: string]> {
  return [...header, ...rules.flatMap(({ headers = {} }) => Object.entries(headers))].flatMap(([name, values]) =>
    [values].flat().map((value): [string, string] => [name, value.trim()]),
  );
}

/** The credentials in arguments, config files and variables. */
export function givenSecrets(
  settings: Settings,
  operands: readonly string[],
  environment: NodeJS.ProcessEnv,
): string[] {
  const { authCommand, onRetry, fallback, store, url, baseUrl, upstream, data = [], rules } = settings;
  const commands = [authCommand, onRetry, fallback, ...rules.map((rule) => rule.authCommand?.command)];
  // A URL is a job, with credentials of its own. A mistyped one is taken for a file, and a message names it.
  const files = operands.filter((operand) => !/^https?:\/\//i.test(operand)).slice(0, MOST_OPERANDS);
  const written = [...commands, ...files, store, url, baseUrl?.href, upstream?.href, ...data];
  return [
    ...givenHeaders(settings).flatMap(([name, value]) => [
      ...secretsInHeader(name, value),
      ...furtherSecretsInHeader(name, value),
    ]),
    ...written.flatMap((text = '') => secretsIn(text.slice(0, SEARCHED_LENGTH))),
  ]
    .filter((secret) => !PLACEHOLDER.test(secret))
    .concat(secretsInEnvironment(environment));
}
