export const PERIODS = ["day", "week", "month", "year", "all"] as const;
export type Period = (typeof PERIODS)[number];

/** A limit on the QPU seconds of one user or one account. */
export interface Quota {
  readonly kind: "user" | "account";
  /** A name, or "*" for each one that has no quota of its own on the same resource. */
  readonly name: string;
  /** Null counts all resources together. */
  readonly resource: string | null;
  readonly seconds: number;
  readonly period: Period;
}

/** Who pays for a task, and where. */
export interface Spender {
  /** "uid:N". */
  readonly owner: string;
  readonly userName: string;
  readonly account: string | null;
  readonly resource: string;
}

export function quotasOf(quotas: readonly Quota[], { owner, userName, account, resource }: Spender): Quota[] {
  const isOwn = ({ kind, name }: Quota): boolean =>
    kind === "user" ? name === userName || `uid:${name}` === owner : name === account;
  const here = quotas.filter((each) => (each.resource ?? resource) === resource && (each.kind === "user" || account));
  const own = here.filter(isOwn);
  const isOverridden = (usual: Quota): boolean =>
    own.some((each) => each.kind === usual.kind && each.resource === usual.resource);
  return [...own, ...here.filter((each) => each.name === "*" && !isOverridden(each))];
}

/** The calendar period, in UTC, that holds `now`. A week begins on Monday. */
export function periodAround(period: Period, now: number): { start: number; end: number | null } {
  const date = new Date(now);
  const [year, month, day] = [date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate()];
  const monday = day - ((date.getUTCDay() + 6) % 7);
  const starts: Record<Period, (later: number) => number> = {
    day: (later) => Date.UTC(year, month, day + later),
    week: (later) => Date.UTC(year, month, monday + 7 * later),
    month: (later) => Date.UTC(year, month + later),
    year: (later) => Date.UTC(year + later, 0),
    all: () => 0,
  };
  return { start: starts[period](0), end: period === "all" ? null : starts[period](1) };
}

export function describeSpent(quota: Quota, spender: Spender, used: number, now: number): string {
  const who = quota.kind === "user" ? spender.userName : `account ${spender.account}`;
  const { end } = periodAround(quota.period, now);
  const scope = `${quota.resource ? ` on ${quota.resource}` : ""}${end === null ? "" : ` this ${quota.period}`}`;
  const advice =
    end === null || quota.seconds === 0
      ? "Ask your admin for more."
      : `It starts anew on ${new Date(end).toISOString().slice(0, 10)} (UTC).`;
  return `${who} has used ${+used.toFixed(2)} of a quota of ${quota.seconds} QPU seconds${scope}. ${advice}`;
}
