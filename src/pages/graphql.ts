import { isJsonObject } from '../input/fields.js';
import { BadJobError } from '../support/errors.js';
import type { Page } from './page.js';
import { paramsOf } from './page-request.js';
import { isBackward } from './request-position.js';
import { END, type NextPage, type PagingStrategy, toParams } from './strategy.js';
import { hasValue, objectsIn } from './values.js';

const FORWARD = { argument: 'after', flag: 'hasNextPage', edge: 'endCursor', index: -1 };
const BACKWARD = { argument: 'before', flag: 'hasPreviousPage', edge: 'startCursor', index: 0 };

/** The variable that the query passes as `argument` to the field with this name or alias. */
function variableFor(query: string, field: string, argument: string): string | undefined {
  for (const { 0: written, 1: variable, index } of query.matchAll(
    new RegExp(`\\b${argument}\\s*:\\s*\\$(\\w+)`, 'g'),
  )) {
    const before = query.slice(0, index + written.length).replace(/"(?:[^"\\]|\\.)*"/g, '""');
    const head = before.slice(0, before.lastIndexOf('(')).slice(-200);
    const [, alias, name] = /(?:(\w+)\s*:\s*)?(\w+)\s*$/.exec(head) ?? [];
    if ((alias ?? name) === field) return variable;
  }
  return undefined;
}

/**
 * Pages through a Relay-style GraphQL connection, by setting the variable that the query passes to `after:` or
 * `before:`.
 */
export const graphqlConnection: PagingStrategy = {
  name: 'after pageInfo.endCursor',
  follow(page: Page): NextPage | undefined {
    const { query, variables, extensions } = paramsOf(page.request);
    const text = typeof query === 'string' ? query : undefined;
    if (text === undefined && !variables && !extensions) return undefined;
    const { argument, flag, edge, index } = isBackward(page.request) ? BACKWARD : FORWARD;
    const connections = objectsIn(page.value).flatMap(({ key, path, object: { edges } }) => {
      const pageInfo = page.at(`${path}pageInfo`);
      if (!isJsonObject(pageInfo)) return [];
      const outermost: unknown = Array.isArray(edges) ? edges.at(index) : undefined;
      const cursor = pageInfo[edge] ?? (isJsonObject(outermost) ? outermost.cursor : undefined);
      const hasMore = pageInfo[flag] ?? (hasValue(cursor) && !page.isEmpty);
      return [{ key, cursor, hasMore, variable: text && variableFor(text, key, argument) }];
    });
    const paged = connections.filter(({ variable }) => variable);
    const unfinished = (paged.length > 0 ? paged : connections).filter(({ hasMore }) => hasMore);
    const [first] = unfinished;
    if (!first) return connections.length > 0 ? END : undefined;
    if (paged.length > 1)
      throw new BadJobError(
        `its query pages through ${paged.map(({ key }) => key).join(' and ')}. Ask for one at a time, or choose with --next`,
      );
    // A persisted query's text is not in the request, so the variable's name has to be guessed.
    const guesses = text === undefined && unfinished.length === 1 ? [argument, 'cursor'] : [];
    const names = first.variable ? [first.variable] : guesses;
    if (names.length > 0 && hasValue(first.cursor))
      return toParams(
        names.map((name) => `variables.${name}`),
        first.cursor,
      );
    throw new BadJobError(
      `${first.key} has more pages, as its ${flag} says. Give it "${argument}: $cursor" and ask for pageInfo { ${flag} ${edge} }, or use --next`,
    );
  },
};
