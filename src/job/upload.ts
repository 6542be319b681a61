import { secretsIn } from '../support/credentials.js';

/** Text, or a file that is read each time the request is sent. */
export type Content = string | { path: string };

export interface FormPart {
  name: string;
  content: Content;
  filename?: string;
  type?: string;
}

/** The body of `-T` (one file) or `-F` (a multipart form). It names its files, and holds none of their bytes. */
export class Upload {
  readonly replayable = true;

  constructor(
    readonly source: { path: string } | FormPart[],
    /** Whether the file's name was added to the request's URL. */
    readonly namesUrl = false,
  ) {}

  /** Empty for `-T`. */
  get parts(): FormPart[] {
    return Array.isArray(this.source) ? this.source : [];
  }

  get paths(): string[] {
    const { source } = this;
    if (!Array.isArray(source)) return [source.path];
    return source.flatMap(({ content }) => (typeof content === 'string' ? [] : content.path));
  }

  get secrets(): string[] {
    return this.parts.flatMap(({ name, content }) => (typeof content === 'string' ? secretsInPart(name, content) : []));
  }

  /** The value of the form's first text part with this name. */
  textOf(name: string): string | undefined {
    const content = this.parts.find((part) => part.name === name)?.content;
    return typeof content === 'string' ? content : undefined;
  }
}

/** Only this much of a value is searched. A longer value is data. */
const SEARCHED_LENGTH = 64 << 10;

/** Whether a part of this name holds a credential, as a field of that name in `--data` would. */
export function isSecretPart(name: string): boolean {
  return secretsIn(`${name}=x`).length > 0;
}

export function secretsInPart(name: string, value: string): string[] {
  return isSecretPart(name) ? [value] : secretsIn(value.slice(0, SEARCHED_LENGTH));
}
