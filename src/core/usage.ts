/** What usage can be summed by. */
export const USAGE_KEYS = ["user", "account", "job", "resource"] as const;
export type UsageKey = (typeof USAGE_KEYS)[number];

export const USAGE_TOTALS = ["tasks", "qpu_seconds", "shots", "waiting_seconds"] as const;

/** It has the keys that were asked for. A task that was no job's has null for its job and account. */
export type UsageSum = Readonly<
  Partial<Record<UsageKey, string | null>> & Record<(typeof USAGE_TOTALS)[number], number>
>;
