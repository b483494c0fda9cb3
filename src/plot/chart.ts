/** What is to be drawn, with no geometry yet. */

export interface Point {
  readonly value: number;
  /** A standard error. */
  readonly error?: number | undefined;
  /** Its numbers in words. */
  readonly words: string;
}

export interface Row {
  readonly label: string;
  /** One for each column. */
  readonly points: readonly Point[];
}

interface Common {
  readonly title: string;
  /** What the values are. */
  readonly quantity: string;
  /** Sentences below it, above all on what is left out. */
  readonly notes: readonly string[];
}

export interface Bars extends Common {
  readonly kind: "bars";
  readonly bars: readonly (Point & { readonly label: string })[];
  readonly areCounts: boolean;
}

/** Each row is a line, a set of dots, or a row of a heat map. */
export interface Table extends Common {
  readonly kind: "lines" | "dots" | "heat";
  readonly rows: readonly Row[];
  readonly columns: readonly string[];
  /** What the columns are. */
  readonly across: string;
  /** Values that the scale must reach. */
  readonly reach: readonly number[];
}

export type Chart = Bars | Table;

/** The ends of its error bar. */
export const extentOf = ({ value, error = 0 }: Point): [number, number] =>
  Number.isFinite(error) ? [value - error, value + error] : [value, value];
