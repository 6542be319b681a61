export interface View {
  /** A job could start, and none can: a wait may have begun. */
  noteStall(): void;
  stop(): void;
}
