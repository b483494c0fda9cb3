/** One figure beside its peer's. */
export interface Row {
  title: string;
  ours: number;
  peerTitle: string;
  peer: number;
  /** "" for a count. */
  unit: "ms" | "s" | "MB" | "%" | "";
  target?: Target;
}

/** A bound on our figure, or on its ratio to the peer's. */
export interface Target {
  text: string;
  of: "ratio" | "figure";
  bound: number;
  isFloor?: boolean;
}

export const within = (times: number): Target => ({ text: `within ${times}x`, of: "ratio", bound: times });
export const faster = (times: number): Target => ({ text: `${times}x faster`, of: "ratio", bound: 1 / times });
export const noMore = (text = "no more"): Target => ({ text, of: "ratio", bound: 1 });
export const atMost = (bound: number, unit = ""): Target => ({ text: `at most ${bound}${unit}`, of: "figure", bound });
export const atLeast = (bound: number, unit = ""): Target => {
  return { text: `at least ${bound}${unit}`, of: "figure", bound, isFloor: true };
};

/** The share of what the target allows that we use. Up to 1, it is met. */
export function shareOfTarget({ ours, peer }: Row, { of, bound, isFloor }: Target) {
  const value = of === "ratio" ? ours / peer : ours;
  return isFloor ? bound / value : value / bound;
}
