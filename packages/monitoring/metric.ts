// The declaration of a metric. A metric is declared once, with how to read it from a server's
// state. The Prometheus page and the tables in docs/monitoring.md both follow from the
// declarations.

/** The values of the metric's labels, in their order, and then its own. */
export type Sample = readonly [labels: readonly string[], value: number];

export interface Distribution {
  labels: readonly string[];
  /** Not cumulative: one for each bound, and one for the rest. */
  counts: readonly number[];
  sum: number;
}

interface Declaration {
  name: string;
  help: string;
  labels?: readonly string[];
}

export type Metric<State> =
  | (Declaration & { type: 'counter' | 'gauge'; read(state: State): number | readonly Sample[] })
  | (Declaration & {
      type: 'histogram';
      bounds: readonly number[];
      read(state: State): readonly Distribution[];
    });

/** One sample for each entry, labelled with its key. */
export function byKey(values: Record<string, number>, ...first: string[]): Sample[] {
  return Object.entries(values).map(([key, value]) => [[...first, key], value]);
}

/** The same metrics, read from a part of a larger state. They have no samples while it is absent. */
export function within<Whole, Part>(
  partOf: (state: Whole) => Part | undefined,
  metrics: readonly Metric<Part>[],
): Metric<Whole>[] {
  return metrics.map(
    (metric) =>
      ({
        ...metric,
        read(state: Whole) {
          const part = partOf(state);
          return part === undefined ? [] : metric.read(part);
        },
      }) as Metric<Whole>,
  );
}
