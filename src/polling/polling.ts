import type { RequestHeaders } from '../job/job.js';
import type { AddressTemplate, AnswerValues } from './address-template.js';
import type { StatusReader } from './job-status.js';

/** How a run polls its jobs. All its jobs share one of these. */
export interface Polling {
  /** `--until`. Without it, a job's first answer is followed. */
  status?: StatusReader;
  poll?: AddressTemplate;
  follow?: AddressTemplate;
  everyMs?: number;
  maxWaitMs?: number;
  /** The most jobs that may be submitted and not finished. */
  mostJobs: number;
  /** The `-H` headers, for the polls of a command. */
  headers: RequestHeaders;
  /** The fields that limits read as `cost=`. */
  costFields: readonly string[];
  /** Warns, unless a warning about this `topic` has been given. */
  warnOnce(topic: string, message: string): void;
}

/** What is known of a job that has been submitted. `--resume` stores it, so its fields are a stored format. */
export interface Submitted {
  /** The address to poll, if one was found. */
  address?: string;
  /** Set if the job needs no polling, and only has to be followed. */
  isDone?: boolean;
  /** The first answer, if it is short. A corrected template is filled from it. */
  reply?: string;
  /** The URL of the latest answer. */
  base?: string;
  values: AnswerValues;
}

/** Returns a copy with each of the server's texts changed. */
export function mapTexts(
  { address, isDone, reply, base, values }: Submitted,
  change: (text: string) => string,
): Submitted {
  return {
    address: address && change(address),
    isDone,
    reply: reply && change(reply),
    base: base && change(base),
    values: Object.fromEntries(Object.entries(values).map(([path, value]) => [path, change(value)])),
  };
}
