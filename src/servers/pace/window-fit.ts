import type { Start } from '../history.js';

/** At most `count` starts in any `windowMs`. */
export interface Window {
  count: number;
  windowMs: number;
}

/** What a server took and what it refused, each in the order sent. */
export interface Evidence {
  accepted: readonly Start[];
  refused: readonly Start[];
}

export const SECOND_MS = 1000;
/** A shorter window is kept as an even pace, which suits every kind of server and loses little. */
export const SHORTEST_FILLED_MS = 2000;
/** The windows that people choose. Trying one costs a refusal, so there are few. */
export const ROUND_WINDOWS_MS = [1, 2, 5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400].map(
  (seconds) => seconds * SECOND_MS,
);

/** The most that were surely accepted within one window. */
function leastCount(accepted: readonly Start[], windowMs: number): number {
  let [most, first] = [0, 0];
  accepted.forEach(({ seenAt }, last) => {
    while (first < last && seenAt - (accepted[first] as Start).sentAt >= windowMs) first += 1;
    most = Math.max(most, last - first + 1);
  });
  return most;
}

/** The fewest that may have been in the window at any refusal. */
function mostCount({ accepted, refused }: Evidence, windowMs: number): number {
  let fewest = Number.POSITIVE_INFINITY;
  for (const { sentAt, seenAt } of refused) {
    let count = 0;
    for (const start of accepted) if (start.seenAt > sentAt - windowMs && start.sentAt <= seenAt) count += 1;
    fewest = Math.min(fewest, count);
  }
  return fewest;
}

/** The least and the most that a window may hold which opens with its first start. */
function fixedCounts({ accepted, refused }: Evidence, windowMs: number): [least: number, most: number] {
  let [least, most] = [0, Number.POSITIVE_INFINITY];
  const middleOf = ({ sentAt, seenAt }: Start): number => (sentAt + seenAt) / 2;
  const open = [...refused];
  for (let first = 0, next = 0; first < accepted.length; first = next) {
    const opener = accepted[first] as Start;
    while (next < accepted.length && middleOf(accepted[next] as Start) < middleOf(opener) + windowMs) next += 1;
    const inside = accepted.slice(first, next);
    least = Math.max(least, inside.filter(({ seenAt }) => seenAt < opener.sentAt + windowMs).length);
    while (open[0] && open[0].sentAt < opener.seenAt + windowMs) {
      const { seenAt } = open.shift() as Start;
      most = Math.min(most, inside.filter(({ sentAt }) => sentAt <= seenAt).length);
    }
  }
  return [least, open.length > 0 ? 0 : most];
}

function likeliestOf(least: number, most: number): number {
  const middle = (least + Math.min(most, 1.2 * least)) / 2;
  const round = [100, 10, 5]
    .map((step) => Math.round(middle / step) * step)
    .find((each) => each >= least && each <= most);
  return round ?? Math.floor(middle);
}

/** The first of these windows that would have taken and refused just what the server did. */
export function fitWindow(evidence: Evidence, windowsMs: readonly number[]): (Window & { least: number }) | undefined {
  for (const windowMs of windowsMs) {
    const sliding = [leastCount(evidence.accepted, windowMs), mostCount(evidence, windowMs)] as const;
    const [least, most] = sliding[0] <= sliding[1] ? sliding : fixedCounts(evidence, windowMs);
    if (least >= 1 && least <= most) return { count: likeliestOf(least, most), least, windowMs };
  }
  return undefined;
}

/** Windows of whole seconds that a block of this length, ending this long after the first start, could be of. */
export function oddWindowsMs(blockedMs: number, spanMs: number): number[] {
  const [least, most] = [Math.max(1, Math.floor(blockedMs / SECOND_MS)), Math.floor(spanMs / SECOND_MS)];
  const near = Array.from({ length: Math.max(0, Math.min(30, most - least)) }, (_, index) => least + index);
  return [...near, Math.max(1, most)].map((seconds) => seconds * SECOND_MS);
}
