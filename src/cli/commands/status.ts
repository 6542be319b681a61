import type { Counter } from '../../limiter/counter.js';
import { peek } from '../../limiter/decide.js';
import { capacityOf } from '../../limiter/limit.js';
import { EVEN_PREFIX, isServerCounter } from '../../limiter/server-counters.js';
import type { Snapshot } from '../../limiter/store.js';
import { isDigestKey, storedKeyOf } from '../../limiter/stored-key.js';
import { describeWindow } from '../../servers/describe-window.js';
import { readScopeNote } from '../../servers/scopes/note.js';
import { MemoryLedger } from '../../stores/memory.js';
import { snapshotsOf } from '../../stores/snapshots.js';
import { formatCount, formatDuration, inert, quote } from '../../support/text.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';
import { type SlotsStatus, slotRowsOf, slotsStatusOf } from './status-slots.js';

interface LimitStatus {
  limit: string;
  key?: string;
  label?: string;
  /** `used` and `remaining` are left out for a pause, which counts nothing. */
  used?: number;
  remaining?: number;
  nextStartInMs: number;
  nextStartAt: string;
}

/** A counter's id is a list joined by `|`. This is the index of its `per=` name, and the key comes next. */
const PER_INDEX = 5;

/** Returns the key to show for a counter, and the id of its row. A credential that an old release stored is hidden. */
function shownAs({ id, kind, key: stored }: Counter): { key: string; id: string } {
  if (kind === 'pause') return { key: stored, id: `${stored}\0${id}` };
  const parts = id.replace(EVEN_PREFIX, '').split('|');
  const isSafe = stored === '' || isDigestKey(stored);
  const key = isSafe ? stored : storedKeyOf(parts[PER_INDEX] ?? '', stored, () => [], false).key;
  const limit = parts.with(PER_INDEX + 1, '').join('|');
  return { key, id: `${key}\0${limit.replace(/^(gap|sliding)\|/, '')}` };
}

/** One row for each limit and key. A `--rate` has two counters: its window gives the use, and either may give the wait. */
function limitStatusesOf(snapshot: Snapshot): LimitStatus[] {
  const ledger = MemoryLedger.from(snapshot);
  const rows = new Map<string, LimitStatus>();
  for (const { counter } of snapshot.counters.map(({ tally }) => tally)) {
    if (isServerCounter(counter)) continue;
    const { kind, limit, label } = counter;
    const { key, id } = shownAs(counter);
    const { used, waitMs } = peek(ledger, counter, snapshot.now);
    const earlier = rows.get(id);
    const spent = kind === 'bucket' ? Math.ceil(used - 1e-9) : Number(used.toFixed(6));
    const counts =
      kind === 'pause' || (kind === 'gap' && earlier)
        ? {}
        : { limit, used: spent, remaining: Math.max(0, Number((capacityOf(counter) - spent).toFixed(6))) };
    const nextStartInMs = Math.max(Math.ceil(waitMs), earlier?.nextStartInMs ?? 0);
    const nextStartAt = new Date(Date.now() + nextStartInMs).toISOString();
    rows.set(id, {
      limit,
      key: key || undefined,
      label: label || undefined,
      ...earlier,
      ...counts,
      nextStartInMs,
      nextStartAt,
    });
  }
  return [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row);
}

/** A limit that a server announced, or that was learnt from its refusals. */
interface ServerStatus {
  server: string;
  /** The credential, as a digest, and the model that the limit is for. */
  party?: string;
  resource?: string;
  source: 'announced' | 'learnt';
  limit: string;
  /** As of the server's latest reply. Left out if the quota has been reset since. */
  remaining?: number;
  resetInMs?: number;
}

function serverStatusesOf({ notes = [] }: Snapshot): ServerStatus[] {
  return notes.flatMap(({ text, ageMs }): ServerStatus[] => {
    const note = readScopeNote(text);
    if (!note) return [];
    const { rule, quotas } = note;
    const about = {
      server: note.name,
      party: note.party.replace(/^([\da-f]{6})[\da-f]{10,}/, '#$1').trim() || undefined,
      resource: note.resource || undefined,
    };
    const announced = quotas.map(({ unit, limit, windowMs, remaining, resetMs }): ServerStatus => {
      const amount = limit && windowMs ? describeWindow(limit, windowMs) : String(limit ?? 'a quota');
      const current = resetMs > ageMs && { remaining, resetInMs: Math.ceil(resetMs - ageMs) };
      return { ...about, source: 'announced', limit: unit === 'tokens' ? `${amount} tokens` : amount, ...current };
    });
    return rule && note.isSettled
      ? [...announced, { ...about, source: 'learnt', limit: describeWindow(rule.count, rule.windowMs) }]
      : announced;
  });
}

function rowOf({
  server,
  party,
  resource,
  source,
  limit,
  remaining,
  resetInMs = 0,
}: ServerStatus): Omit<LimitStatus, 'nextStartAt'> {
  const key = [server, party, resource].filter(Boolean).join(' ');
  return { limit: `${limit}, ${source}`, key, remaining, nextStartInMs: remaining === 0 ? resetInMs : 0 };
}

interface BudgetStatus {
  name: string;
  limits: LimitStatus[];
  servers: ServerStatus[];
  slots: SlotsStatus | undefined;
}

function tableOf(budgets: readonly BudgetStatus[]): string {
  const count = (value: number | undefined): string => (value === undefined ? '-' : formatCount(value));
  const rows = budgets.flatMap(({ name, limits, servers, slots }) => [
    ...[...limits, ...servers.map(rowOf)].map(({ limit, key = '-', used, remaining, nextStartInMs }) =>
      [
        name,
        limit,
        key,
        count(used),
        count(remaining),
        nextStartInMs > 0 ? `in ${formatDuration(nextStartInMs)}` : 'now',
      ].map(inert),
    ),
    ...(slots ? slotRowsOf(slots) : []).map((cells) => [name, ...cells].map(inert)),
  ]);
  const table = [['NAME', 'LIMIT', 'KEY', 'USED', 'REMAINING', 'NEXT START'], ...rows];
  const widths = (table[0] ?? []).map((_, column) =>
    table.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  return table
    .map(
      (row) =>
        `${row
          .map((cell, column) => cell.padEnd(widths[column] ?? 0))
          .join('  ')
          .trimEnd()}\n`,
    )
    .join('');
}

/** `throttle status`: shows what each stored budget has used, and what is known of its servers. */
export async function status({ settings, console, operands }: Invocation): Promise<number> {
  const only = operands[0] ?? settings.name;
  const { location, budgets: snapshots } = await snapshotsOf(settings.store, only);
  const budgets = snapshots
    .map(({ name, snapshot }) => ({
      name,
      limits: limitStatusesOf(snapshot),
      servers: serverStatusesOf(snapshot),
      slots: slotsStatusOf(snapshot),
    }))
    .filter(({ limits, servers, slots }) => limits.length + servers.length > 0 || slots);
  if (settings.json) console.out.write(`${JSON.stringify({ store: location, budgets }, null, 2)}\n`);
  else if (budgets.length > 0) console.out.write(tableOf(budgets));
  else
    console.say(
      `${only === undefined ? 'no budget has anything' : `${quote(only)} has nothing`} in use in ${location}`,
    );
  return EXIT.ok;
}
