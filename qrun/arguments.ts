/** Parsers for the values of options. */
import { InvalidArgumentError } from "commander";

export function wholeNumber(min: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number.isSafeInteger(+text) && +text >= min) return +text;
    throw new InvalidArgumentError(`It must be a whole number of ${min} or more.`);
  };
}

export function nonNegative(text: string): number {
  if (text.trim() !== "" && Number.isFinite(+text) && +text >= 0) return +text;
  throw new InvalidArgumentError("It must be a number of 0 or more.");
}

export function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError(`It must be JSON, such as '[0.1, 0.2]' or '{"a": 0.1}'.`);
  }
}

export function observables(text: string, earlier: unknown[] = []): unknown[] {
  return [...earlier, /^\s*[{[]/.test(text) ? json(text) : text];
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function names(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").map(name)];
}

export function name(text: string): string {
  if (text.trim() !== "") return text.trim();
  throw new InvalidArgumentError("A name cannot be empty.");
}
