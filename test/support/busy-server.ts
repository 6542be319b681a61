import { listen } from './strict-server.js';

export interface BusyServer {
  url: string;
  /** For each request: when it came, its path, and how many were then open, with itself. */
  arrivals: Array<{ at: number; path: string; open: number }>;
  /** The most requests that were open at once, of those that came between these times. */
  peak(from?: number, to?: number): number;
  /** The total time for which requests have been open. */
  busyMs(): number;
  close(): Promise<unknown>;
}

/** A server that counts its open requests. One is open until it is answered or its connection closes. */
export async function startBusyServer(latencyMs: () => number): Promise<BusyServer> {
  const arrivals: BusyServer['arrivals'] = [];
  let [open, busyMs] = [0, 0];
  const { url, close } = await listen((request, response) => {
    const at = performance.now();
    arrivals.push({ at, path: request.url ?? '', open: ++open });
    const end = (): void => {
      clearTimeout(timer);
      response.off('close', end).end();
      open -= 1;
      busyMs += performance.now() - at;
    };
    const timer = setTimeout(end, latencyMs());
    response.on('close', end);
  });
  const peak = (from = 0, to = Number.POSITIVE_INFINITY): number =>
    arrivals.reduce((most, each) => (each.at >= from && each.at < to ? Math.max(most, each.open) : most), 0);
  return { url, arrivals, peak, busyMs: (): number => busyMs, close };
}
