// Recognises bodies whose total probably counts something other than their items. If such a total is above the number
// of items, the job gets a note instead of failing.
import type { Page } from './page.js';
import { paramsOf } from './page-request.js';
import { startOf } from './request-position.js';

/** A cart or an order adds up the quantities and prices of its lines. */
function isCart(page: Page): boolean {
  const names = page.fields.filter(({ parent }) => parent === page.itemsField?.parent).map(({ words }) => words);
  const has = (name: RegExp): boolean => names.some((words) => name.test(words));
  return (
    /^((line|cart|order) )?(items|lines)$/.test(page.itemsField?.words ?? '') &&
    (has(/^total (price|weight|discount|tax)|sub ?total/) || (has(/^id$/) && has(/^currency/))) &&
    !has(/page|^(limit|offset|skip|total (count|results))$/)
  );
}

/** CouchDB's `total_rows` is the size of the whole view, whichever keys were asked for. */
function isPartOfView(page: Page): boolean {
  if (page.at('total_rows') === undefined || page.at('offset') === undefined || !page.at('rows')) return false;
  const { items, pageSize = Infinity } = startOf(page.request);
  const isByKey = Object.keys(paramsOf(page.request)).some((name) => /^((start|end)_?)?keys?$/.test(name));
  return (isByKey || page.numberAt('offset') > items) && (page.size ?? 0) < pageSize;
}

export function hasDoubtfulTotals(page: Page): boolean {
  return page.number === 1 && (isCart(page) || isPartOfView(page));
}
