/** The values at a path of exact keys in parsed JSON. `*` stands for every item of an array. */
export function valuesAt(body: unknown, path: string): unknown[] {
  let values = [body];
  for (const key of path ? path.split('.') : []) {
    values = values.flatMap((value): unknown[] => {
      if (key === '*') return Array.isArray(value) ? value : [];
      return typeof value === 'object' && value !== null && Object.hasOwn(value, key) ? [Reflect.get(value, key)] : [];
    });
  }
  return values;
}

/** Parses JSON, or returns undefined if the text is not JSON. */
export function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
