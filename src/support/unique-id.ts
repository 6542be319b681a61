/** An id that no other process, on this machine or another, is likely to have. Each call gives a new one. */
export function uniqueId(): string {
  return `${process.pid}-${Math.random().toString(36).slice(2)}`;
}
