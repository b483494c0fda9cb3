/** The points of a pub, which a sweep nests by its shape. */
import { elements, type Nested } from "../result/decode.js";
import { whole } from "./axes.js";

export interface Grid<T> {
  readonly shape: readonly number[];
  /** In row-major order. */
  readonly cells: readonly { readonly index: readonly number[]; readonly item: T }[];
  /** For a sweep's folder: the payloads, which are the first axis. */
  readonly names: readonly string[] | undefined;
}

export function shapeOf<T>(nested: Nested<T>): number[] {
  if (!Array.isArray(nested)) return [];
  return nested.length === 0 ? [0] : [nested.length, ...shapeOf(nested[0] as Nested<T>)];
}

export function gridOf<T>(nested: Nested<T>, names: readonly string[] | undefined): Grid<T> {
  return { shape: shapeOf(nested), cells: Array.from(elements(nested), ([index, item]) => ({ index, item })), names };
}

/** As NumPy writes an index, after the payload's name if there is one. The axis `open` is written ":". */
export function placeName({ names }: Grid<unknown>, index: readonly number[], open?: number): string {
  const parts = index.map((at, axis) => (axis === open ? ":" : String(at))).slice(names ? 1 : 0);
  const name = names && open !== 0 ? names[index[0] as number] : "";
  return `${name}${parts.length > 0 ? `[${parts.join(", ")}]` : ""}`;
}

/** At most `most`, evenly spaced, and a sentence that says so if any is left out. */
export function thinned<T>(all: readonly T[], most: number, noun: string): { kept: readonly T[]; notes: string[] } {
  const stride = Math.ceil(all.length / most);
  if (stride <= 1) return { kept: all, notes: [] };
  const kept = all.filter((_, at) => at % stride === 0);
  return { kept, notes: [`Of ${whole(all.length)} ${noun}, one in ${stride} is shown.`] };
}
