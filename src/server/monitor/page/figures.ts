/** Numbers as the page writes them. */
import { plural } from "../../../core/wording.js";

const UNITS = [
  [86_400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
] as const;

/** In its two largest units, such as "3 h 5 min". */
export function duration(seconds: number): string {
  const at = UNITS.findIndex(([size]) => seconds >= size);
  const [[size, unit], next] = [UNITS[at] ?? UNITS[3], at < 0 ? undefined : UNITS[at + 1]];
  const rest = next ? Math.floor((seconds % size) / next[0]) : 0;
  return `${Math.floor(seconds / size)} ${unit}${rest > 0 ? ` ${rest} ${next?.[1]}` : ""}`;
}

/** A share that is not nothing never reads as 0%. */
export function percent(share: number): string {
  return share > 0 && share < 0.005 ? "<1%" : `${Math.round(share * 100)}%`;
}

export function threeDigits(value: number): string {
  return String(Number(value.toPrecision(3)));
}

export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string): string {
  return plural(count, noun).replace(String(count), grouped(count));
}

/** From ISO 8601, to the minute or to the second. */
export function utc(time: string, withSeconds = false): string {
  return `${time.slice(0, withSeconds ? 19 : 16).replace("T", " ")} UTC`;
}

export function range(first: number, last: number): string {
  return first === last ? String(first) : `${first}–${last}`;
}
