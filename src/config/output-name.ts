import { escapePathPlaceholders } from '../input/templates/template.js';
import { UsageError } from '../support/errors.js';
import { OPTIONS, type Option, type OptionValues } from './options.js';
import { parseLayers, type SettingsSource } from './raw-value.js';

const FILE_NAME_OPTIONS: readonly Option[] = OPTIONS.filter(({ key }) => key === 'output' || key === 'remoteName');
const NOT_FILES = ['-', '/dev/stdout', '/dev/null'];

/** `-o` and `-O` are alternatives, so the highest layer that sets either decides: a typed `-o` overrides a config's `-O`. */
function templateOf(layers: readonly SettingsSource[]): string | undefined {
  for (const layer of layers) {
    const own = parseLayers([layer], FILE_NAME_OPTIONS);
    if (own.remoteName && own.output !== undefined)
      throw new UsageError(
        `${FILE_NAME_OPTIONS.map((option) => layer.locationOf(option)).join(' and ')} both name the files. Keep one, and use --output-dir for their folder.`,
      );
    if (own.remoteName) return '{basename}';
    if (own.output !== undefined) return own.output;
  }
  return undefined;
}

/** Combines `-o`, `-O` and `--output-dir` into one template for the path of each job's output file. */
export function outputTemplateOf(
  layers: readonly SettingsSource[],
  { output, remoteName, outputDir }: OptionValues,
  isFolderTyped: boolean,
): string | undefined {
  const template = remoteName ? templateOf(layers) : output;
  if (template === undefined && isFolderTyped)
    throw new UsageError("--output-dir is the folder, and nothing names the files. Add -O, or -o '{#}.out'.");
  if (template === undefined || outputDir === undefined || NOT_FILES.includes(template)) return template;
  return `${escapePathPlaceholders(outputDir).replace(/\/+$/, '')}/${template.replace(/^\/+/, '')}`;
}
