import type { Globs, Match, Rule } from '../engine/rules.js';
import { collectHeaders } from '../job/http-task.js';
import { combineLimits, type Limit } from '../limiter/limit.js';
import { digest } from '../support/digest.js';
import { at, UsageError } from '../support/errors.js';
import { quote, suggestion } from '../support/text.js';
import { OPTIONS } from './options.js';
import { expandVariables, parseLayers, type SettingsSource, toStrings } from './raw-value.js';
import type { RawValue, RuleData, Section } from './schema.js';

/** A rule as written in the config file. `place` says where it is in that file, for error messages. */
export interface LocatedRule {
  data: RuleData;
  place: string;
}

function matchOf({ header = {}, field = {}, ...plain }: RuleData['match'], environment: NodeJS.ProcessEnv): Match {
  const globsByName = (written: Record<string, RawValue>): Record<string, Globs> =>
    Object.fromEntries(
      Object.entries(written)
        .sort(([a], [b]) => (a < b ? -1 : 1))
        .map(([name, globs]) => [name, toStrings(globs).map((glob) => expandVariables(glob, environment))]),
    );
  return { ...globsByName(plain), header: globsByName(header), field: globsByName(field) };
}

/** Parses the config file's rules. `per` is the value of `--per`, which also applies to the limits in a rule. */
export function buildRules(
  placed: readonly LocatedRule[],
  environment: NodeJS.ProcessEnv,
  per: string | undefined,
): Rule[] {
  return placed.map(({ data, place }, index): Rule => {
    const layer: SettingsSource = {
      valueOf: ({ key }): RawValue | undefined => (data as Section)[key],
      locationOf: ({ key }): string => `${place}.${key}`,
      expand: (text: string): string => expandVariables(text, environment),
    };
    const values = parseLayers([layer], OPTIONS);
    return at(place, (): Rule => {
      const match = matchOf(data.match, environment);
      if (match.host?.some((glob) => glob.includes('/')))
        throw new UsageError('a "host" has no scheme or path. Write it like api.example.com, or match on "url".');
      // A rule's stored counts are keyed by its `match`, so that reordering the rules does not reset them.
      const scope = digest(JSON.stringify(match)).slice(0, 12);
      const limits = combineLimits({ per, ...values }).map((limit): Limit => ({ ...limit, scope }));
      return {
        number: index + 1,
        match,
        limits,
        jobsPerHost: values.jobsPerHost,
        exempt: data.exempt ?? false,
        headers: values.header && collectHeaders(values.header),
        authCommand:
          values.authCommand === undefined
            ? undefined
            : { command: values.authCommand, name: `the authCommand of rule ${index + 1}` },
      };
    });
  });
}

/**
 * Throws if a rule's `exempt` names a label that no limit has, since a misspelt label would silently do nothing.
 * `written` is the text of the whole config, whose labels count too. If no limit has any label, nothing is checked,
 * because flags may have replaced the labelled limits.
 */
export function checkLabels(placed: readonly LocatedRule[], limits: readonly Limit[], written: string): void {
  const labels = [
    ...limits.flatMap(({ label }) => label ?? []),
    ...[...written.matchAll(/label\s*=\s*([^,"]+)/gi)].map(([, label = '']) => label.trim()),
  ];
  for (const { data, place } of placed) {
    const unknown = Array.isArray(data.exempt) ? data.exempt.find((label) => !labels.includes(label)) : undefined;
    if (unknown !== undefined && labels.length > 0) {
      throw new UsageError(
        `${place}.exempt: no limit has the label ${quote(unknown)}.${suggestion(unknown, labels) || ` Add ,label=${unknown} to one.`}`,
      );
    }
  }
}
