// Writes what comes from the option definitions. With --check, it fails if a file is out of date instead.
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
  return `| \`${cell(written)}\` | ${cell(markCode(help))}${repeats ? '. Repeats' : ''} | ${commands.join(', ')} | ${names} |`;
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

| command | does |
| --- | --- |
${commands.join('\n')}

No FILE, or \`-\`, means stdin. D is a duration: \`500ms\`, \`1.5s\`, \`1h30m\`, \`30d\`, or bare seconds.

${groups.join('\n\n')}

\`--no-config\` reads no config file. \`--request\` is curl's name for \`--method\`, and works too.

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
