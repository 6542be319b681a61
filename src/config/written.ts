import { at, UsageError } from '../support/errors.js';
import { namesHeaderFile } from './header-file.js';
import type { Option, OptionValues } from './options.js';
import type { Scalar, Written } from './schema.js';
import { parseBoolean } from './values.js';

/** Settings as one source has them, before they are parsed. */
export interface Layer {
  valueOf(option: Option): Written | undefined;
  /** For messages. */
  placeOf(option: Option): string;
  /** What a text of this source stands for. */
  expand?(text: string, option: Option): string;
  /** The header lines that `@FILE` stands for. */
  headersIn?(text: string): string[];
}

/** Fills in `${VAR}`. `$${` stands for a plain `${`. */
export function expandVariables(
  text: string,
  environment: NodeJS.ProcessEnv,
  encode?: (value: string) => string,
): string {
  return text.replace(/\$(\$?)\{(\w+)\}/g, (whole: string, escaped: string, name: string): string => {
    // These are set only when a hook runs, and its shell reads them then.
    if (escaped || name.startsWith('THROTTLE_JOB_')) return whole.slice(escaped.length);
    const value = environment[name];
    if (value) return encode?.(value) ?? value;
    throw new UsageError(
      `the variable ${name} is ${value === undefined ? 'not set' : 'empty'}. Set it, or write $\${${name}} for the text itself.`,
    );
  });
}

/** For text that must come through `expandVariables` as it is. */
export function escapeVariables(text: string): string {
  return text.replace(/\$\{\w+\}/g, '$$$&');
}

export function textsOf(written: Written): string[] {
  if (typeof written !== 'object') return [String(written)];
  if (Array.isArray(written)) return written.flatMap(textsOf);
  return Object.entries<Scalar>(written).map(([name, value]) => `${name}: ${value}`);
}

function parseIn(layer: Layer, option: Option): unknown {
  const written = layer.valueOf(option);
  if (written === undefined) return undefined;
  const parse = option.parse ?? parseBoolean;
  return at(layer.placeOf(option), () => {
    const texts = textsOf(written).flatMap((text) =>
      option.key === 'header' && layer.headersIn && namesHeaderFile(text)
        ? layer.headersIn(text)
        : (layer.expand?.(text, option) ?? text),
    );
    return option.repeats ? texts.map((text) => parse(text)) : parse(texts.join(','));
  });
}

/** The first layer that has an option decides it. Headers merge by name, so that one `-H` keeps a profile's token. */
export function parseLayers(layers: readonly Layer[], options: readonly Option[]): OptionValues {
  const values: OptionValues = {};
  for (const option of options) {
    for (const layer of layers) {
      const value = parseIn(layer, option);
      if (value === undefined) continue;
      if (option.key !== 'header') {
        Object.assign(values, { [option.key]: value });
        break;
      }
      const taken = values.header ?? [];
      const isNew = ([name]: [string, string]): boolean =>
        !taken.some(([other]) => other.toLowerCase() === name.toLowerCase());
      values.header = [...taken, ...(value as typeof taken).filter(isNew)];
    }
  }
  return values;
}
