import { UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';

/** A parsed `--batch`. */
export interface BatchOption {
  size: number;
  join: string;
  key?: { path: string; field?: string };
}

/** The rows of a few batches are in memory at once. */
const MAX_SIZE = 100_000;

/** Parses `N[,key=PATH[:FIELD]][,join=TEXT]`. */
export function parseBatch(text: string): BatchOption {
  const refuse = (problem: string): never => {
    throw new UsageError(`${quote(text)}: ${problem}. Write it like 100, 50,key=id or 50,key=doi,join=|.`);
  };
  // TEXT may have commas in it, or be one.
  const [count = '', ...qualifiers] = text.split(/,\s*(?=(?:key|join)=)/);
  const size = /^\s*\d[\d_]*\s*$/.test(count) ? Number(count.replaceAll('_', '')) : Number.NaN;
  if (Number.isNaN(size))
    refuse(
      /^\s*\d+,/.test(count) ? 'only key= and join= may follow the number' : 'it must begin with a number of rows',
    );
  if (size < 1 || size > MAX_SIZE) refuse('a batch has 1 to 100,000 rows');
  const option: BatchOption = { size, join: ',' };
  for (const qualifier of qualifiers) {
    const [, name, value = ''] = /^(\w+)=(.*)$/s.exec(qualifier) ?? [];
    if (name === 'join') {
      if (value === '' || /[#\p{Cc}]/u.test(value)) refuse('join= needs text that can stand in a URL');
      option.join = value;
      continue;
    }
    const [, path = '', field] = /^(.*?)(?::([^:]*))?$/s.exec(value.trim()) ?? [];
    if (path === '' || field === '' || value.includes(',')) refuse('key= needs a PATH, or PATH:FIELD');
    option.key = { path, field };
  }
  return option;
}
