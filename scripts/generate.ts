// Generates docs/flags.md and the config schema from the option table. With --check, it only checks that they are current.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { toJsonSchema } from '@valibot/to-json-schema';
import { COMMANDS } from '../src/cli/command-table.js';
import { OPTION_GROUPS, OPTIONS, type Option } from '../src/config/options.js';
import { CONFIG_SCHEMA } from '../src/config/schema.js';
import { markCode } from './mark-code.js';

function cell(text: string): string {
  return text.replaceAll('|', '\\|');
}

function row({ short, flag, value, help, key, variable, flagOnly, negated, repeats, for: commands }: Option): string {
  const written = `${short ? `-${short}, ` : ''}${flag}${value ? ` ${value}` : ''}`;
  const names = flagOnly
    ? `\`${variable}\``
    : `\`${key}${negated ? ': false' : ''}\`, \`${variable}${negated ? '=0' : ''}\``;
  // -T collects its values only so that a second one can be refused.
  const mayRepeat = repeats && key !== 'uploadFile';
  return `| \`${cell(written)}\` | ${cell(markCode(help))}${mayRepeat ? '. Can be repeated' : ''} | ${commands.join(', ')} | ${names} |`;
}

function reference(): string {
  const commands = COMMANDS.map(
    ({ name, usage, summary }) => `| \`${cell(`throttle ${name} ${usage}`)}\` | ${summary} |`,
  );
  const groups = Object.keys(OPTION_GROUPS).map((name) =>
    [
      `## ${name}\n`,
      '| flag | meaning | commands | config key, variable |',
      '| --- | --- | --- | --- |',
      ...OPTIONS.filter(({ group }) => group === name).map(row),
    ].join('\n'),
  );
  return `# Commands and flags

<!-- Made by "npm run generate" from src/config/options.ts. -->

\`\`\`sh
throttle fetch --rate 10/s --retries 5 urls.txt
\`\`\`

A **job** is one shell command or one HTTP request. \`throttle COMMAND --help\` lists the flags of one command. Most flags
can also be set by a [config key or an environment variable](configuration.md), which the last column of each table names.

| command | what it does |
| --- | --- |
${commands.join('\n')}

A shared limit is one that has a [\`--name\`](sharing.md). The values in the tables mean:

| value | meaning |
| --- | --- |
| FILE, as a command's argument | an input file. With no FILE, or with \`-\`, the input is stdin |
| D | a duration: \`500ms\`, \`1.5s\`, \`1h30m\`, \`30d\`, or a plain number of seconds |
| N/PERIOD | a [limit](limits.md), like \`10/s\` or \`1000/day\` |
| TEMPLATE | text with [placeholders](jobs.md#templates), like \`{id}\`, that are filled in from the input |
| PATH | [a part of a JSON response](pages.md), like \`data.0.id\`. In \`--store\` and \`--shell\`, a file's path |

${groups.join('\n\n')}

\`--no-config\` reads no config file. \`--request\` is accepted as another name for \`--method\`, as in curl.

## Shell completion

\`\`\`sh
source <(throttle completion bash)   # in ~/.bashrc
source <(throttle completion zsh)    # in ~/.zshrc, after compinit
throttle completion fish > ~/.config/fish/completions/throttle.fish
\`\`\`
`;
}

const files: Record<string, string> = {
  'docs/flags.md': reference(),
  'throttlerc.schema.json': `${JSON.stringify({ title: 'throttle configuration', ...toJsonSchema(CONFIG_SCHEMA) }, null, 2)}\n`,
};
for (const [name, text] of Object.entries(files)) {
  const path = new URL(`../${name}`, import.meta.url);
  if (!process.argv.includes('--check')) {
    writeFileSync(path, text);
  } else if (!existsSync(path) || readFileSync(path, 'utf8') !== text) {
    console.error(`${name} is out of date. Run: npm run generate`);
    process.exitCode = 1;
  }
}
