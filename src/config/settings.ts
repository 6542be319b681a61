import { dirname, isAbsolute, resolve } from 'node:path';
import type { Rule } from '../engine/rules.js';
import { escapePlaceholders } from '../input/templates/template.js';
import { repeatedHeaderNotes } from '../job/repeated-headers.js';
import { combineLimits, type Limit } from '../limiter/limit.js';
import { isStoreUrl } from '../stores/open.js';
import { at, UsageError } from '../support/errors.js';
import { quote, suggestion } from '../support/text.js';
import { findConfig } from './find.js';
import { isHeaderFileRef, isStdinRef, readHeaderFile } from './header-file.js';
import { type CommandName, type Option, type OptionKey, type OptionValues, optionsFor } from './options.js';
import { outputTemplateOf } from './output-name.js';
import { escapeVariables, expandVariables, parseLayers, type SettingsSource, toStrings } from './raw-value.js';
import { buildRules, checkLabels, type LocatedRule } from './rules.js';
import type { ConfigData, RawValue, RuleData, Section } from './schema.js';

/** The flags as the user typed them, not yet parsed. `config` is false if `--no-config` was given. */
export type Flags = Partial<Record<OptionKey, string | string[] | boolean>>;

export interface Settings extends OptionValues {
  limits: Limit[];
  rules: Rule[];
  /** The path of the config file that was read, if any. */
  configPath?: string;
  /** Whether `-H @-` has consumed stdin, which then can't supply the jobs. */
  headersTakeStdin?: boolean;
}

/** One section of the config file: its top level, or a profile. */
interface Part {
  section: Section;
  /** The text that an error message puts before a key, to say which file and profile the key is in. */
  prefix: string;
}

/** In a config file these paths are relative to the file, so that they work from any folder of the project. */
const CONNECTION_PATHS: readonly OptionKey[] = ['cert', 'key', 'cacert', 'unixSocket'];

function environmentLayer(environment: NodeJS.ProcessEnv): SettingsSource {
  return {
    valueOf({ key, variable, flagOnly, repeats }: Option): RawValue | undefined {
      const text = flagOnly ? undefined : environment[variable];
      if (!text?.trim()) return undefined;
      // Scripts also use this name for a variable of their own, which holds only a user's name.
      if (key === 'user' && !text.includes(':')) return undefined;
      return repeats && key !== 'data' && key !== 'uploadFile'
        ? text.split(key === 'header' || key === 'form' ? /\r?\n/ : /[;\n]/).filter((part) => part.trim())
        : text;
    },
    locationOf: ({ variable }: Option): string => variable,
  };
}

function fileLayer(
  { section, prefix }: Part,
  path: string,
  environment: NodeJS.ProcessEnv,
  hasTemplates: boolean,
): SettingsSource {
  return {
    valueOf: ({ key }: Option): RawValue | undefined => section[key],
    locationOf: ({ key }: Option): string => `${prefix}${key}`,
    expand(written: string, { key }: Option): string {
      const text = expandVariables(
        written,
        environment,
        hasTemplates && (key === 'header' || key === 'form') ? escapePlaceholders : undefined,
      );
      // Not `resolve`, which would change a certificate's password if it has slashes.
      if (CONNECTION_PATHS.includes(key) && text && !isAbsolute(text) && !text.startsWith('~/'))
        return `${key === 'cert' ? dirname(path).replace(/[:\\]/g, '\\$&') : dirname(path)}/${text}`;
      // A store path is relative to the config file, so that runs from any folder of the project use the same store.
      return key === 'store' && text && !isStoreUrl(text) && !text.startsWith('~/')
        ? resolve(dirname(path), text)
        : text;
    },
  };
}

/** Returns the rule with each `@FILE` header replaced by the header lines in that file. */
function withHeaderFiles(rule: RuleData, place: string, read: (text: string) => string[]): LocatedRule {
  if (rule.header === undefined) return { data: rule, place };
  const header = toStrings(rule.header).flatMap((text) =>
    isHeaderFileRef(text) ? at(`${place}.header`, () => read(text)).map(escapeVariables) : text,
  );
  return { data: { ...rule, header }, place };
}

function profilePart(name: string, data: ConfigData, path: string | undefined): Part {
  const { profiles = {} } = data;
  const section = Object.hasOwn(profiles, name) ? profiles[name] : undefined;
  if (section) return { section, prefix: `${path}: profiles.${name}.` };
  if (path === undefined)
    throw new UsageError(
      `there is no config file to hold the profile ${quote(name)}. Write a .throttlerc.json, or give --config FILE.`,
    );
  const names = Object.keys(profiles);
  const known =
    names.length > 0 ? ` It has: ${names.join(', ')}.${suggestion(name, names)}` : ' Add it under "profiles".';
  throw new UsageError(`${path} has no profile ${quote(name)}.${known}`);
}

/** Merges a command's settings. From highest precedence: flags, environment, profile, top level of the config file. */
export async function loadSettings(
  command: CommandName,
  flags: Flags,
  environment: NodeJS.ProcessEnv,
  folder: string,
  onNote?: (message: string) => void,
): Promise<Settings> {
  const options = optionsFor(command);
  const hasTemplates = command !== 'proxy';
  const asText = (lines: string[]): string[] => (hasTemplates ? lines.map(escapePlaceholders) : lines);
  let headersTakeStdin: boolean | undefined;
  const readHeaders = (text: string, from: string): string[] => {
    if (isStdinRef(text)) headersTakeStdin = true;
    return readHeaderFile(text, from, onNote);
  };
  const headersIn = (text: string): string[] => asText(readHeaders(text, folder));
  const given: SettingsSource[] = [
    { valueOf: ({ key }): RawValue | undefined => flags[key], locationOf: ({ flag }): string => flag, headersIn },
    { ...environmentLayer(environment), headersIn },
  ];
  const named = flags.config ?? (environment.THROTTLE_CONFIG || undefined);
  const configPath = typeof named === 'string' ? named : named === false ? undefined : findConfig(folder, environment);
  const data: ConfigData = configPath === undefined ? {} : (await import('./file.js')).readConfig(configPath, onNote);
  const fullPath = resolve(folder, configPath ?? '');
  const readBesideConfig = (text: string): string[] =>
    readHeaders(expandVariables(text, environment), dirname(fullPath));
  const layerOf = (part: Part): SettingsSource => ({
    ...fileLayer(part, fullPath, environment, hasTemplates),
    headersIn: (text: string): string[] => asText(readBesideConfig(text)),
  });

  const top: Part = { section: data, prefix: `${configPath}: ` };
  const { profile } = parseLayers(
    [...given, layerOf(top)],
    options.filter(({ key }) => key === 'profile'),
  );
  const parts = [top];
  if (profile !== undefined) {
    const { section, prefix } = profilePart(profile, data, configPath);
    parts.unshift({ section: { name: profile, ...section }, prefix });
  }
  const layers = [...given, ...parts.map(layerOf)];
  const values = parseLayers(layers, options, hasTemplates ? escapePlaceholders : undefined);
  if (command === 'status' || command === 'reset') return { ...values, limits: [], rules: [], configPath };

  if (values.user === undefined && options.some(({ key }) => key === 'user') && environment.THROTTLE_USER?.trim())
    onNote?.('THROTTLE_USER is ignored, because it has no colon. To log in, set it to USER:PASSWORD.');
  // THROTTLE_KEY may be a script's own variable, such as an API key, so only the flag is an error without a certificate.
  if (flags.key !== undefined && !values.cert) throw new UsageError('--key needs its certificate. Add --cert FILE.');
  if (values.slots !== undefined && values.name === undefined) {
    const alone = command === 'exec' ? '' : `, or write --jobs ${values.slots} to bound this process alone`;
    throw new UsageError(`--slots is shared by the processes that use one name. Add --name NAME${alone}.`);
  }
  if (values.remoteName || values.outputDir)
    values.output = outputTemplateOf(layers, values, flags.outputDir !== undefined);
  if (flags.verbose && !flags.quiet) values.quiet = false;
  if (values.quiet) values.verbose = false;
  // The config file's burst was chosen for the file's rate. If a flag or variable gives a smaller rate, reduce the burst
  // to fit it, since a burst larger than the rate is an error.
  const givesOwn = (key: OptionKey): boolean =>
    options.some((option) => option.key === key && given.some((layer) => layer.valueOf(option) !== undefined));
  if (givesOwn('rate') && !givesOwn('burst') && values.burst)
    values.burst = Math.min(values.burst, Math.max(...(values.rate ?? []).map(({ count }) => count)));

  const limits = combineLimits(values);
  const placed = parts.flatMap(({ section, prefix }) =>
    (section.rules ?? []).map((rule, index) => withHeaderFiles(rule, `${prefix}rules[${index}]`, readBesideConfig)),
  );
  checkLabels(placed, limits, JSON.stringify(data));
  const rules = buildRules(placed, environment, values.per);
  const sets = [values.header ?? [], ...rules.map(({ headers = {} }) => Object.entries(headers))];
  for (const note of new Set(sets.flatMap(repeatedHeaderNotes))) onNote?.(note);
  return { ...values, limits, rules, configPath, headersTakeStdin };
}
