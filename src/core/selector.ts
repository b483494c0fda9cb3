/** Choice of a resource by need, as in `qubits>=100&error<0.01`. */
import { QrmiError } from "./errors.js";
import type { Facts } from "./facts.js";
import { pastedAdvice } from "./pasted.js";
import { suggest } from "./wording.js";

const NUMBERS = ["qubits", "error", "readout_error", "t1", "t2", "lanes"] as const;
const WORDS = ["name", "type", "pool", "gate", "program", "simulated"] as const;

const COMPARISONS = {
  ">=": (have: number, want: number) => have >= want,
  "<=": (have: number, want: number) => have <= want,
  "!=": (have: number, want: number) => have !== want,
  ">": (have: number, want: number) => have > want,
  "<": (have: number, want: number) => have < want,
  "=": (have: number, want: number) => have === want,
};
type Operator = keyof typeof COMPARISONS;

export type Condition =
  | { readonly key: (typeof NUMBERS)[number]; readonly operator: Operator; readonly number: number }
  | { readonly key: (typeof WORDS)[number]; readonly isEqual: boolean; readonly word: string };

/** No resource's name has any of these characters. */
export function hasConditions(text: string): boolean {
  return /[<>=&!]/.test(text);
}

/** A bare word is a pool's name. */
export function parseSelector(text: string): Condition[] {
  const refuse = (cause: string): never => {
    throw new QrmiError(
      "invalid_input",
      `in the QPU selector "${text}", ${cause}${pastedAdvice(text.replace(/\s/g, ""))}`,
    );
  };
  return text.split(/&&?/).map((part): Condition => {
    if (/^\s*\w[\w.-]*\s*$/.test(part)) return { key: "pool", isEqual: true, word: part.trim() };
    const [, given = "", sign = "", value = ""] = /^\s*(\w+)\s*(>=|<=|!=|==?|>|<)\s*([^\s<>=!]+)\s*$/.exec(part) ?? [];
    if (!given) refuse(`"${part.trim()}" is not a condition such as qubits>=100. Join conditions with &.`);
    const operator = (sign === "==" ? "=" : sign) as Operator;
    const [numeric, key] = [NUMBERS, WORDS].map((keys) => keys.find((each) => each === given.toLowerCase()));
    if (numeric) {
      if (!/^(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(value) || !Number.isFinite(+value))
        refuse(`${numeric} takes a plain number, not "${value}".`);
      return { key: numeric as (typeof NUMBERS)[number], operator, number: Number(value) };
    }
    if (!key) return refuse(`"${given}" is unknown.${suggest(given, [...NUMBERS, ...WORDS])}`);
    if (operator !== "=" && operator !== "!=") refuse(`${key} takes = or !=.`);
    const answer = /^(yes|true)$/i.test(value) ? "yes" : /^(no|false)$/i.test(value) ? "no" : undefined;
    if (key === "simulated" && !answer) refuse(`simulated takes yes or no, not "${value}".`);
    const word =
      key === "simulated"
        ? (answer as string)
        : key === "gate" || key === "type" || key === "program"
          ? value.toLowerCase()
          : value;
    return { key: key as (typeof WORDS)[number], isEqual: operator === "=", word };
  });
}

export function needsTarget(conditions: readonly Condition[]): boolean {
  return conditions.some(({ key }) => !["lanes", "name", "type", "pool", "program"].includes(key));
}

/** Whether the conditions themselves settle if a simulator will do. */
export function admitsSimulators(conditions: readonly Condition[]): boolean {
  return conditions.some((each) => each.key === "simulated" || isNaming(each));
}

/** Whether they settle which kind of payload the resource is to take. */
export function admitsAnyProgram(conditions: readonly Condition[]): boolean {
  return conditions.some((each) => each.key === "program" || isNaming(each));
}

function isNaming(condition: Condition): boolean {
  return "word" in condition && condition.isEqual && ["name", "type", "pool"].includes(condition.key);
}

/** Why a resource does not fit, or null if it does. What is not known fits nothing. */
export function misfit(conditions: readonly Condition[], facts: Facts): string | null {
  for (const condition of conditions) {
    const { key } = condition;
    if (facts[key] === null) return `has no known ${key}`;
    if ("number" in condition) {
      const have = facts[condition.key] as number;
      if (!COMPARISONS[condition.operator](have, condition.number)) return `has ${key}=${+have.toPrecision(4)}`;
    } else if (facts[condition.key]?.includes(condition.word) !== condition.isEqual) {
      return `has ${condition.isEqual ? "no " : ""}${key}=${condition.word}`;
    }
  }
  return null;
}

export interface Candidate {
  readonly name: string;
  /** Neither drained nor unavailable. */
  readonly isUp: boolean;
  /** Leases, queued tasks and Slurm's jobs, for each lane. */
  readonly load: number;
  /** When it was last chosen, on a counter. It spreads a burst of choices that have not become load yet. */
  readonly lastChosen: number;
}

/**
 * A different resource for each of `lists`, the least busy first, or undefined if there are too few. One list gives
 * way where another has no other choice.
 */
export function assign(lists: readonly (readonly Candidate[])[]): string[] | undefined {
  const ranked = lists.map((list) =>
    list.toSorted(
      (one, other) => +other.isUp - +one.isUp || one.load - other.load || one.lastChosen - other.lastChosen,
    ),
  );
  const takenBy = new Map<string, number>();
  const place = (index: number, seen: Set<string>): boolean => {
    const names = (ranked[index] ?? []).map(({ name }) => name);
    const canMove = (name: string): boolean => !seen.has(name) && place(takenBy.get(name) ?? 0, seen.add(name));
    const found = names.find((name) => !takenBy.has(name)) ?? names.find(canMove);
    if (found !== undefined) takenBy.set(found, index);
    return found !== undefined;
  };
  if (!ranked.every((_, index) => place(index, new Set()))) return undefined;
  return [...takenBy].sort(([, one], [, other]) => one - other).map(([name]) => name);
}
