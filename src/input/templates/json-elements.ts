// Finds the array elements of a JSON body template that `--batch` repeats for each row.
import type { Placeholder, Template } from './template.js';

type Token = string | Placeholder;

/** A piece of a template, which a batch writes either once or once for each row. */
export interface Section {
  template: Template;
  isRepeated: boolean;
}

interface JsonArray {
  /** The key that the array is under. */
  key: string;
  /** Its elements that have a row's value in them. */
  varying: Set<Element>;
}

/** One element of an array, as a range of tokens. */
interface Element {
  array: JsonArray;
  from: number;
  to: number;
}

/** Gemini's `parts` are the pieces of one item, so the array around them is the batch. */
const PIECES_OF_ONE_ITEM = ['parts'];

/** For each placeholder, the array elements that it is in, innermost first. */
function elementsAround(tokens: readonly Token[]): Map<Placeholder, Element[]> {
  const found = new Map<Placeholder, Element[]>();
  // The open brackets: the current element for an array, and undefined for an object.
  const open: Array<Element | undefined> = [];
  let [inString, isEscaped, text] = [false, false, ''];
  for (const [index, token] of tokens.entries()) {
    if (typeof token !== 'string') {
      found.set(token, open.filter((element) => element !== undefined).reverse());
    } else if (inString) {
      inString = isEscaped || token !== '"';
      isEscaped = !isEscaped && token === '\\';
      if (inString) text += token;
    } else if (token === '"') {
      [inString, text] = [true, ''];
    } else if (token === '{') {
      open.push(undefined);
    } else if (token === '[') {
      open.push({ array: { key: text, varying: new Set() }, from: index + 1, to: tokens.length });
    } else if (token === ',' || token === ']' || token === '}') {
      const element = open.pop();
      if (element) element.to = index;
      if (token === ',') open.push(element && { array: element.array, from: index + 1, to: tokens.length });
    }
  }
  return found;
}

/** Joins single characters back into text. */
function templateOf(tokens: readonly Token[]): Template {
  const parts: Token[] = [];
  for (const token of tokens) {
    const last = parts.at(-1);
    if (typeof token === 'string' && typeof last === 'string') parts[parts.length - 1] = last + token;
    else parts.push(token);
  }
  return parts;
}

/**
 * Cuts a template at the innermost array element around each placeholder that `varies`. An array like `[{lat},{lon}]`
 * is itself one item, so the element around it is taken. Returns the placeholder instead if it is in no array.
 */
export function splitAtElements(template: Template, varies: (part: Placeholder) => boolean): Section[] | Placeholder {
  const tokens = template.flatMap((part): Token[] => (typeof part === 'string' ? [...part] : [part]));
  const around = [...elementsAround(tokens)].filter(([placeholder]) => varies(placeholder));
  for (const [, elements] of around) for (const element of elements) element.array.varying.add(element);
  const holdsItems = ({ array }: Element): boolean =>
    array.varying.size === 1 && !PIECES_OF_ONE_ITEM.includes(array.key);

  const repeated: Element[] = [];
  for (const [placeholder, elements] of around) {
    const element = elements.find(holdsItems) ?? elements[0];
    if (!element) return placeholder;
    repeated.push(element);
  }
  const sections: Section[] = [];
  let end = 0;
  for (const { from, to } of repeated.sort((a, b) => a.from - b.from)) {
    // An element inside another is repeated with it.
    if (from < end) continue;
    sections.push({ template: templateOf(tokens.slice(end, from)), isRepeated: false });
    sections.push({ template: templateOf(tokens.slice(from, to)), isRepeated: true });
    end = to;
  }
  return [...sections, { template: templateOf(tokens.slice(end)), isRepeated: false }];
}
