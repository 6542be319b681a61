/** Shows a run's progress, on a terminal or in a log. */
export interface View {
  /** Takes the meter off the screen until it is next drawn. */
  hide?(): void;
  stop(): void;
}
