import { secretsIn, secretsInEnvironment, secretsInHeader } from '../support/credentials.js';
import type { Settings } from './settings.js';

const SEARCHED_LENGTH = 16_384;
/** What fills it is a credential of one job. The placeholder itself is none, and messages name it. */
const PLACEHOLDER = /\{[^{}]*\}/;

/** The headers of `-H` and of rules. */
export function givenHeaders({ header = [], rules }: Settings): Array<[name: string, value: string]> {
  return [...header, ...rules.flatMap(({ headers = {} }) => Object.entries(headers))].flatMap(([name, values]) =>
    [values].flat().map((value): [string, string] => [name, value.trim()]),
  );
}

/** The credentials in flags, config files and variables. */
export function givenSecrets(settings: Settings, environment: NodeJS.ProcessEnv): string[] {
  const { authCommand, onRetry, fallback, store, url, baseUrl, upstream, data = [], rules } = settings;
  const commands = [authCommand, onRetry, fallback, ...rules.map((rule) => rule.authCommand?.command)];
  const written = [...commands, store, url, baseUrl?.href, upstream?.href, ...data];
  return [
    ...givenHeaders(settings).flatMap(([name, value]) => secretsInHeader(name, value)),
    ...written.flatMap((text = '') => secretsIn(text.slice(0, SEARCHED_LENGTH))),
  ]
    .filter((secret) => !PLACEHOLDER.test(secret))
    .concat(secretsInEnvironment(environment));
}
