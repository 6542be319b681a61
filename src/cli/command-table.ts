import type { CommandName, OptionKey } from '../config/options.js';

export interface CommandSpec {
  name: CommandName;
  /** The command's positional arguments, in commander's notation. */
  operands?: string;
  usage: string;
  summary: string;
  /** The options that the command's help lists first. For a command that has too many to read through. */
  mostUsed?: readonly OptionKey[];
  /** Where the command accepts placeholders. If this is set, the command's help lists the placeholders. */
  templatesIn?: string;
  examples: readonly string[];
  /** The page of the manual, in docs/, that the command's help recommends. */
  manualPage: string;
}

export const SHELLS = ['bash', 'zsh', 'fish'] as const;

export const COMMANDS: readonly CommandSpec[] = [
  {
    name: 'run',
    operands: '[FILE...]',
    usage: '[options] [FILE...] [-- COMMAND [ARG...]]',
    summary: 'run shell commands and HTTP requests, one per input line',
    mostUsed: ['rate', 'limit', 'jobs', 'retries', 'timeout', 'keepOrder', 'resume', 'dryRun'],
    templatesIn: 'COMMAND, --data, --header and --output',
    examples: [
      'throttle run --rate 15/900s jobs.txt',
      "throttle run --rate 2/s users.csv -- gh api 'users/{login}'",
      "throttle run --column name --column followers users.csv -- gh api 'users/{login}'",
      'throttle run --limit 1000/day --name nightly --resume done.journal jobs.txt',
    ],
    manualPage: 'jobs.md',
  },
  {
    name: 'fetch',
    operands: '[FILE|URL...]',
    usage: '[options] [FILE|URL...]',
    summary: "run HTTP requests only, and find the server's limit if you give none",
    mostUsed: ['rate', 'limit', 'url', 'header', 'paginate', 'select', 'column', 'output', 'resume'],
    templatesIn: '--url, --data, --header and --output',
    examples: [
      'cat urls.txt | throttle fetch --rate 10/s --retries 5',
      "throttle fetch --url 'https://example.com/items/{}' -o 'items/{}.json' ids.txt",
      'throttle fetch --paginate --select data https://example.com/items',
      "throttle fetch --url 'https://example.com/users/{login}' --column plan=plan.name users.csv",
      'throttle fetch --rate 2/s,per=host --limit 50/s --json urls.txt',
    ],
    manualPage: 'http.md',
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
    manualPage: 'sharing.md',
  },
  {
    name: 'wait',
    usage: '[options]',
    summary: 'wait until a shared limit allows one more job, count it, and exit',
    examples: ['for id in 1 2 3; do throttle wait --name api --rate 1/s; ./sync "$id"; done'],
    manualPage: 'sharing.md',
  },
  {
    name: 'pipe',
    operands: '[FILE...]',
    usage: '[options] [FILE...]',
    summary: 'copy lines to stdout at a limited rate, or just measure their rate',
    examples: ['yes | throttle pipe --rate 24/s --duration 15s', 'tail -f access.log | throttle pipe > /dev/null'],
    manualPage: 'sharing.md',
  },
  {
    name: 'status',
    operands: '[NAME]',
    usage: '[options] [NAME]',
    summary: 'show how much of each shared limit has been used',
    examples: ['throttle status', 'throttle status github --json'],
    manualPage: 'sharing.md',
  },
  {
    name: 'reset',
    operands: '[NAME]',
    usage: '[options] NAME',
    summary: 'reset the count of a shared limit',
    examples: ['throttle reset github'],
    manualPage: 'sharing.md',
  },
  {
    name: 'proxy',
    usage: '[options] --upstream URL',
    summary: 'run a rate-limiting proxy in front of one HTTP service',
    examples: [
      'throttle proxy --upstream https://api.example.com --rate 10/s',
      'throttle proxy --upstream http://127.0.0.1:3000 --limit 100/5m,per=ip --on-limit fail',
    ],
    manualPage: 'proxy.md',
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
    manualPage: 'flags.md',
  },
];
