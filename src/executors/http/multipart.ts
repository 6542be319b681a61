// Lays out a multipart form as curl does. `FormData` can't: it rewrites the line ends in a value, gives a text part no
// type, and does not tell the form's length.
import { randomBytes } from 'node:crypto';
import type { Content, FormPart } from '../../job/upload.js';

const FORM_TYPE = 'multipart/form-data';

/** A retry has the same boundary, because a server may compare the bodies that come with one idempotency key. */
const boundaries = new WeakMap<readonly FormPart[], string>();

/** Escapes a name as browsers and curl do, so that it can't end its quotes or its header. */
function quoted(name: string): string {
  return `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`;
}

/** The form's Content-Type, and its body in pieces. `givenType` is the user's own Content-Type, if any. */
export function encodeForm(parts: readonly FormPart[], givenType = FORM_TYPE): { type: string; pieces: Content[] } {
  const boundary = boundaries.get(parts) ?? '-'.repeat(24) + randomBytes(12).toString('hex');
  boundaries.set(parts, boundary);
  const disposition = givenType.toLowerCase().startsWith(FORM_TYPE) ? 'form-data' : 'attachment';
  const pieces = parts.flatMap(({ name, content, filename, type }): Content[] => {
    const file = filename === undefined ? '' : `; filename=${quoted(filename)}`;
    const headers = [`Content-Disposition: ${disposition}; name=${quoted(name)}${file}`];
    if (type !== undefined) headers.push(`Content-Type: ${type}`);
    return [`--${boundary}\r\n${headers.join('\r\n')}\r\n\r\n`, content, '\r\n'];
  });
  return {
    type: `${givenType.replace(/;\s*boundary=[^;]*/i, '')}; boundary=${boundary}`,
    pieces: [...pieces, `--${boundary}--\r\n`],
  };
}
