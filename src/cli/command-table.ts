import type { CommandName, OptionKey } from '../config/options.js';

export interface CommandSpec {
  name: CommandName;
  /** In commander's notation. */
  operands?: string;
  usage: string;
  summary: string;
  /** The options that its help lists first, where it has too many to read through. */
  mostUsed?: readonly OptionKey[];
  examples: readonly string[];
}

export const SHELLS = ['bash', 'zsh', 'fish'] as const;

export const COMMANDS: readonly CommandSpec[] = [
  {
    name: 'run',
    operands: '[FILE...]',
    usage: '[options] [FILE...] [-- COMMAND [ARG...]]',
    summary: 'run jobs: shell commands and HTTP requests, one a line',
    mostUsed: ['rate', 'limit', 'jobs', 'retries', 'timeout', 'keepOrder', 'resume', 'dryRun'],
    examples: [
      'throttle run --rate 15/900s jobs.txt',
      "throttle run --rate 2/s users.csv -- gh api 'users/{login}'",
      "throttle run --column name --column followers users.csv -- gh api 'users/{login}'",
      'throttle run --limit 1000/day --name nightly --resume done.journal jobs.txt',
    ],
  },
  {
    name: 'fetch',
    operands: '[FILE|URL...]',
    usage: '[options] [FILE|URL...]',
    summary: 'run HTTP requests only; with no limit given, it finds the limit itself',
    mostUsed: ['rate', 'limit', 'url', 'header', 'paginate', 'select', 'column', 'output', 'resume'],
    examples: [
      'cat urls.txt | throttle fetch --rate 10/s --retries 5',
      "throttle fetch --url 'https://example.com/items/{}' -o 'items/{}.json' ids.txt",
      'throttle fetch --paginate --select data https://example.com/items',
      "throttle fetch --url 'https://example.com/users/{login}' --column plan=plan.name users.csv",
      'throttle fetch --rate 2/s,per=host --limit 50/s --json urls.txt',
    ],
  },
  {
    name: 'exec',
    operands: '[COMMAND...]',
    usage: '[options] -- COMMAND [ARG...]',
    summary: 'run one command under a shared limit, as if it were run directly',
    examples: [
      'throttle exec --name github --limit 5000/h -- gh api user',
      'throttle exec --name deploys --limit 5/h --on-limit fail -- ./deploy.sh',
    ],
  },
  {
    name: 'wait',
    usage: '[options]',
    summary: 'take one permit from a shared limit, and exit',
    examples: ['for id in 1 2 3; do throttle wait --name api --rate 1/s; ./sync "$id"; done'],
  },
  {
    name: 'pipe',
    operands: '[FILE...]',
    usage: '[options] [FILE...]',
    summary: "copy lines at the limit's pace; with no limit, measure their rate",
    examples: ['yes | throttle pipe --rate 24/s --duration 15s', 'tail -f access.log | throttle pipe > /dev/null'],
  },
  {
    name: 'status',
    operands: '[NAME]',
    usage: '[options] [NAME]',
    summary: 'show what the shared limits have used',
    examples: ['throttle status', 'throttle status github --json'],
  },
  {
    name: 'reset',
    operands: '[NAME]',
    usage: '[options] NAME',
    summary: 'forget what a shared limit has used',
    examples: ['throttle reset github'],
  },
  {
    name: 'proxy',
    usage: '[options] --upstream URL',
    summary: 'put the limit in front of one HTTP service',
    examples: [
      'throttle proxy --upstream https://api.example.com --rate 10/s',
      'throttle proxy --upstream http://127.0.0.1:3000 --limit 100/5m,per=ip --on-limit fail',
    ],
  },
  {
    name: 'completion',
    operands: '[SHELL]',
    usage: SHELLS.join('|'),
    summary: 'print a completion script for bash, zsh or fish',
    examples: [
      'source <(throttle completion bash)',
      'throttle completion fish > ~/.config/fish/completions/throttle.fish',
    ],
  },
];
