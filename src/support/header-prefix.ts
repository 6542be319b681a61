/** Begins a PATH, a field or a cost that names an HTTP header, as in `header:x-request-id`. */
export const HEADER = 'header:';
