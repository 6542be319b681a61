import { isJsonObject } from '../input/fields.js';
import { BadJobError } from '../support/errors.js';
import { isGiven, objectsIn, type Page } from './page.js';
import { jsonRequestOf } from './turn.js';
import { END, type Lead, toParams, type Way } from './way.js';

/** The variable that a query gives to `after:` of the field with this name or alias. */
function variableFor(query: string, field: string): string | undefined {
  for (const { 0: written, 1: variable, index } of query.matchAll(/\bafter\s*:\s*\$(\w+)/g)) {
    const before = query.slice(0, index + written.length).replace(/"(?:[^"\\]|\\.)*"/g, '""');
    const head = before.slice(0, before.lastIndexOf('(')).slice(-200);
    const [, alias, name] = /(?:(\w+)\s*:\s*)?(\w+)\s*$/.exec(head) ?? [];
    if ((alias ?? name) === field) return variable;
  }
  return undefined;
}

export const graphqlConnection: Way = {
  name: 'after pageInfo.endCursor',
  follow(page: Page): Lead | undefined {
    const query = jsonRequestOf(page.request)?.query;
    if (typeof query !== 'string') return undefined;
    const connections = objectsIn(page.output.value).flatMap(({ key, object: { pageInfo, edges } }) => {
      if (!isJsonObject(pageInfo)) return [];
      const last: unknown = Array.isArray(edges) ? edges.at(-1) : undefined;
      const cursor = pageInfo.endCursor ?? (isJsonObject(last) ? last.cursor : undefined);
      return [
        {
          key,
          cursor,
          hasMore: pageInfo.hasNextPage ?? (isGiven(cursor) && !page.isEmpty),
          variable: variableFor(query, key),
        },
      ];
    });
    const paged = connections.filter(({ variable }) => variable);
    const open = (paged.length > 0 ? paged : connections).filter(({ hasMore }) => hasMore);
    const [first] = open;
    if (!first) return connections.length > 0 ? END : undefined;
    if (paged.length > 1)
      throw new BadJobError(
        `its query pages through ${paged.map(({ key }) => key).join(' and ')}. Ask for one at a time, or choose with --next`,
      );
    if (first.variable && isGiven(first.cursor)) return toParams([`variables.${first.variable}`], first.cursor);
    throw new BadJobError(
      `${first.key} has more pages. Give it "after: $cursor" and ask for pageInfo { hasNextPage endCursor }, or use --next`,
    );
  },
};
