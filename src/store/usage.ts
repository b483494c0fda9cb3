import { setImmediate as nextTurn } from "node:timers/promises";
import type { Database } from "better-sqlite3";
import { wholeJob } from "../core/lease.js";
import { USAGE_TOTALS, type UsageKey, type UsageSum } from "../core/usage.js";

export interface UsageFilter {
  readonly since?: number | null | undefined;
  readonly until?: number | null | undefined;
  readonly user?: string | null | undefined;
  readonly account?: string | null | undefined;
  readonly outsideAccount?: string | null | undefined;
  readonly job?: string | null | undefined;
  readonly resource?: string | null | undefined;
}

/** Tasks are summed about so many at a time, and other requests are answered in between. */
const SLICE = 1000;

/** Only a job's lease is looked up. Slurm's jobs are numbers, and other schedulers' begin with their name. */
const ofLease = (field: string, job: string): string =>
  `iif(tasks.job GLOB '${job}', (SELECT ${field} FROM leases WHERE leases.id = tasks.lease), NULL)`;
const OUTSIDE_ACCOUNT = ofLease("outside_account", "*:*");
const ARRAY_TASK = ofLease("leases.job ->> 'arrayTask'", "[0-9]*");
const COLUMNS: Record<UsageKey, string> = {
  user: "user_name",
  account: `coalesce(account, ${OUTSIDE_ACCOUNT})`,
  job: "job",
  resource: "resource",
};
const CONDITIONS: Record<keyof UsageFilter, string> = {
  since: "finished_at >= :since",
  until: "finished_at < :until",
  user: "(user_name = :user OR owner = 'uid:' || :user)",
  account: "account = lower(:account)",
  outsideAccount: `${OUTSIDE_ACCOUNT} = :outsideAccount`,
  // `isOfJob` in SQL.
  job: `(substr(tasks.job || '.', 1, length(:job) + 1) IN (:job || '.', :job || '[', :job || '/')
    OR instr(${ARRAY_TASK} || '_', :job || '_') = 1)`,
  resource: "resource = :resource",
};

/** `qpu_seconds` is `chargeOf` in SQL. */
const TOTALS = `
  count(*) AS tasks,
  total(coalesce(usage ->> 'seconds', max(finished_at - started_at, 0) / 1000.0)) AS qpu_seconds,
  total(usage ->> 'shots') AS shots,
  total(max(coalesce(started_at, finished_at) - submitted_at, 0)) / 1000 AS waiting_seconds`;

type Sum = { -readonly [Field in keyof UsageSum]: UsageSum[Field] };

/** Sums the tasks that have ended, in a row for each value of the keys `by`. With no keys there is always one row. */
export async function sumUsage(db: Database, by: readonly UsageKey[], filter: UsageFilter): Promise<UsageSum[]> {
  const values = { ...filter, job: filter.job && wholeJob(filter.job), since: 0, until: 0 };
  const given = (Object.keys(CONDITIONS) as (keyof UsageFilter)[]).filter((key) => values[key] != null);
  const where = given.map((key) => CONDITIONS[key]).join(" AND ");
  const fields = [...by.map((key) => `${COLUMNS[key]} AS ${key}`), TOTALS].join(", ");
  const grouping = by.length > 0 ? `GROUP BY ${by.map((_, index) => index + 1).join(", ")}` : "";
  const query = db.prepare(`SELECT ${fields} FROM tasks INDEXED BY tasks_by_end WHERE ${where} ${grouping}`);
  const named = Object.fromEntries(given.map((key) => [key, values[key]]));

  const sums = new Map<string, Sum>();
  for await (const slice of slices(db, filter)) {
    for (const part of query.all({ ...named, ...slice }) as Sum[]) {
      const key = JSON.stringify(by.map((each) => part[each]));
      const sum = sums.get(key);
      if (sum) for (const total of USAGE_TOTALS) sum[total] += part[total];
      else sums.set(key, part);
    }
  }
  for (const sum of sums.values()) for (const total of USAGE_TOTALS) sum[total] = Math.round(sum[total] * 1e6) / 1e6;
  return [...sums.values()].sort((one, other) => by.reduce((order, key) => order || compare(key, one, other), 0));
}

/** At least one span of time. A task's end never changes, so none is counted twice. */
async function* slices(db: Database, filter: UsageFilter): AsyncGenerator<{ since: number; until: number }> {
  const next = db
    .prepare(`SELECT finished_at FROM tasks WHERE finished_at > ? ORDER BY 1 LIMIT 1 OFFSET ${SLICE}`)
    .pluck();
  const end = filter.until ?? Number.MAX_SAFE_INTEGER;
  for (let since = filter.since ?? Number.MIN_SAFE_INTEGER; ; await nextTurn()) {
    const until = Math.min((next.get(since) as number | undefined) ?? end, end);
    yield { since, until };
    if (until === end) return;
    since = until;
  }
}

/** Null comes first, and jobs go by their number. */
function compare(key: UsageKey, one: UsageSum, other: UsageSum): number {
  const [left, right] = [one[key] ?? "", other[key] ?? ""];
  const number = (text: string): number => (key === "job" && Number.parseInt(text, 10)) || 0;
  return number(left) - number(right) || Number(left > right) - Number(left < right);
}
