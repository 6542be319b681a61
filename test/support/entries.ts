import { JobBuilder } from '../../src/input/job-builder.js';
import { JobList } from '../../src/input/job-list.js';

/** The entries of a file with this content, read in chunks. */
export async function entriesOf(
  content,
  { name = 'jobs.txt', chunkBytes = 16_384, nulSeparated = false, shard, onNote, ...options } = {},
) {
  const bytes = Buffer.from(content);
  async function* open() {
    for (let start = 0; start < bytes.length; start += chunkBytes) yield bytes.subarray(start, start + chunkBytes);
  }
  const builder = new JobBuilder({ runsCommands: true, ...options });
  const list = new JobList(
    [{ name, open }],
    builder,
    { nulSeparated, wanted: builder.wanted, isData: builder.hasTemplate, onNote },
    shard,
  );
  const entries = [];
  for await (const slice of list.entries()) entries.push(...slice);
  return entries;
}
