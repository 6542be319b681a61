import { at, UsageError } from '../support/errors.js';
import { isHeaderFileRef } from './header-file.js';
import { HEADER_SHORTHANDS, type Header, isShorthand, withNewHeaders } from './header-shorthands.js';
import type { Option, OptionValues } from './options.js';
import type { RawValue, Scalar } from './schema.js';
import { parseBoolean } from './values.js';

/** One source of unparsed settings: the flags, the environment, or a section or rule of the config file. */
export interface SettingsSource {
  valueOf(option: Option): RawValue | undefined;
  /** Says where the option was set, for error messages: a flag, a variable, or a key in a file. */
  locationOf(option: Option): string;
  /** Prepares a value from this source for parsing, for example by expanding `${VAR}`. */
  expand?(text: string, option: Option): string;
  /** Reads the header lines of an `@FILE` value. */
  headersIn?(text: string): string[];
}

/** Replaces each `${VAR}` with that environment variable. `$${` is the escape for a literal `${`. */
export function expandVariables(
  text: string,
  environment: NodeJS.ProcessEnv,
  encode?: (value: string) => string,
): string {
  return text.replace(/\$(\$?)\{(\w+)\}/g, (whole: string, escaped: string, name: string): string => {
    // THROTTLE_JOB_ variables exist only while a hook runs, so they are left for the hook's shell to expand.
    if (escaped || name.startsWith('THROTTLE_JOB_')) return whole.slice(escaped.length);
    const value = environment[name];
    if (value) return encode?.(value) ?? value;
    throw new UsageError(
      `the variable ${name} is ${value === undefined ? 'not set' : 'empty'}. Set it, or write $\${${name}} for the text itself.`,
    );
  });
}

/** Escapes each `${VAR}` in the text, so that `expandVariables` returns the original text. */
export function escapeVariables(text: string): string {
  return text.replace(/\$\{\w+\}/g, '$$$&');
}

export function toStrings(written: RawValue): string[] {
  if (typeof written !== 'object') return [String(written)];
  if (Array.isArray(written)) return written.flatMap(toStrings);
  return Object.entries<Scalar>(written).map(([name, value]) => `${name}: ${value}`);
}

function parseIn(layer: SettingsSource, option: Option): unknown {
  const written = layer.valueOf(option);
  if (written === undefined) return undefined;
  const parse = option.parse ?? parseBoolean;
  return at(layer.locationOf(option), () => {
    const texts = toStrings(written).flatMap((text) =>
      option.key === 'header' && layer.headersIn && isHeaderFileRef(text)
        ? layer.headersIn(text)
        : (layer.expand?.(text, option) ?? text),
    );
    return option.repeats ? texts.map((text) => parse(text)) : parse(texts.join(','));
  });
}

/**
 * Parses each option from the first layer that sets it. Headers are the exception: they merge by name across layers, so
 * that one `-H` does not remove a profile's Authorization header. A shorthand for a header, such as `-u`, ranks just
 * below its layer's `-H`, and `asText` keeps its value from being read as a template.
 */
export function parseLayers(
  layers: readonly SettingsSource[],
  options: readonly Option[],
  asText: (text: string) => string = String,
): OptionValues {
  const values: OptionValues = {};
  for (const layer of layers) {
    for (const option of options) {
      const { key } = option;
      const value = key !== 'header' && key in values ? undefined : parseIn(layer, option);
      if (value === undefined) continue;
      if (key === 'header') values.header = withNewHeaders(values.header ?? [], value as Header[]);
      else Object.assign(values, { [key]: value });
      if (!isShorthand(key)) continue;
      const [name, text] = HEADER_SHORTHANDS[key](value as string);
      values.header = withNewHeaders(values.header ?? [], [[name, asText(text)]]);
    }
  }
  return values;
}
