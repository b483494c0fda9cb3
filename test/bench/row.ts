/** One figure beside its peer's. */
export interface Row {
  title: string;
  ours: number;
  peerTitle: string;
  peer: number;
  unit: "ms" | "s" | "MB" | "%";
  target?: { text: string; isMet: boolean };
}

export function median(values: number[]) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}
