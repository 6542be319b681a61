export interface View {
  /** A job could start, and none can: a wait may have begun. */
  noteStall(): void;
  /** Takes it off the screen until it is next drawn. */
  hide?(): void;
  stop(): void;
}
