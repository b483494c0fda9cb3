import { expect, test } from "vitest";
import { BACKEND_TYPES } from "../../src/backends/types.js";
import { describeProblem } from "../../src/config/problem.js";
import { readConfig } from "../../src/config/resources.js";
import { DEFAULT_LIMITS, LIMIT_NAMES } from "../../src/core/limits.js";

const read = (text: string) => readConfig(text, "qpu.conf", BACKEND_TYPES);

test("admins, quotas, access and pools are read from anywhere in the file", () => {
  const { definitions, rules, problems } = read(`
    quota_seconds=60 user=ada,1001 qpu=a period=Week
    name=a type=simulator allow_users=ada allow_groups="domain users, 7" allow_accounts=chem \\
      pool=x,y outside_jobs=yes on_demand_jobs=0
    admin_users=ada admin_groups=wheel
    admin_users=bo
    quota_seconds=0 account=*`);
  expect(problems).toEqual([]);
  expect(definitions[0].policy).toEqual({
    access: { users: ["ada"], groups: ["domain users", "7"], accounts: ["chem"] },
    pools: ["x", "y"],
    outsideJobs: true,
    onDemandJobs: 0,
  });
  expect(rules).toEqual({
    admins: { users: ["ada", "bo"], groups: ["wheel"] },
    quotas: [
      { kind: "user", name: "ada", resource: "a", seconds: 60, period: "week" },
      { kind: "user", name: "1001", resource: "a", seconds: 60, period: "week" },
      { kind: "account", name: "*", resource: null, seconds: 0, period: "month" },
    ],
    limits: DEFAULT_LIMITS,
    keepDays: Infinity,
  });
});

test.each([
  ["max_stored_bytes=50G", { limits: { max_stored_bytes: 50 * 2 ** 30 }, keepDays: Infinity }],
  ["max_stored_bytes=1.5tib keep_days=30", { limits: { max_stored_bytes: 1.5 * 2 ** 40 }, keepDays: 30 }],
  ["MAX_STORED_BYTES=1000\nkeep_days=0.5", { limits: { max_stored_bytes: 1000 }, keepDays: 0.5 }],
  ["max_stored_bytes=None keep_days=none", { limits: { max_stored_bytes: Infinity }, keepDays: Infinity }],
  ["max_payload_bytes=none", { limits: { max_payload_bytes: 500 * 2 ** 20 } }],
])("%j is a line of site settings", (line, expected) => {
  expect(read(`name=a type=simulator\n${line}`)).toMatchObject({ problems: [], rules: expected });
});

test.each([
  ["name=b type=simulator allow_users=", "allow_users must be one or more names"],
  ["name=b type=simulator allow_groups=*", "allow_groups takes no *"],
  ["name=b type=simulator allow_user=ada", "Did you mean allow_users?"],
  ["name=b type=simulator pool=a", 'the pool "a" has the name of a resource'],
  ["name=b type=simulator pool=x>1", "pool must be 1 to 64 letters"],
  ["name=a_ondemand type=simulator", "is the name of a's Slurm licence"],
  ["admin_user=ada", "Did you mean admin_users?"],
  ["admin_users=ada lanes=2", 'unknown key "lanes" for a line of admins'],
  ["quota_second=5 user=ada", "Did you mean quota_seconds?"],
  ["quota_seconds=5", "needs either user= or account="],
  ["quota_seconds=5 user=ada account=chem", "needs either user= or account="],
  ["quota_seconds=1h user=ada", "quota_seconds must be a whole number"],
  ["quota_seconds=5 user=ada qpu=b", 'the unknown QPU "b"'],
  ["quota_seconds=5 user=ada period=hour", "period must be day, week, month, year or all"],
  ["quota_seconds=5 user=ada,ada", "user=ada already has a quota"],
  ["keep_day=3", "Did you mean keep_days?"],
  ["keep_days=0", "keep_days must be a number of days above 0"],
  ["keep_days=3 lanes=2", 'unknown key "lanes" for a line of site settings'],
  ["keep_days=3\nkeep_days=4", "keep_days is already set in line 2"],
  ["max_stored_bytes=lots", "max_stored_bytes must be a size such as"],
  ["max_stored_bytes=0", "max_stored_bytes must be a size such as"],
  ["max_payload_bytes=501M", "max_payload_bytes must be at most 500M"],
])("%s is a mistake", (line, message) => {
  const { problems } = read(`name=a type=simulator\n${line}`);
  expect(problems.map(({ level }) => level)).toEqual(["error"]);
  expect(describeProblem(problems[0])).toContain(message);
});

test("after a stray backslash and a blank line, a site's setting begins a line of its own, and a resource's does not", () => {
  const after = (line: string) => read(`name=a type=simulator \\\n\n${line}`);
  expect(after("KEEP_DAYS=30")).toMatchObject({ problems: [], rules: { keepDays: 30 } });
  for (const name of LIMIT_NAMES) {
    expect(after(`${name}=100`)).toMatchObject({ problems: [], rules: { limits: { [name]: 100 } } });
  }
  expect(after("max_lock_seconds=5")).toMatchObject({ problems: [], definitions: [{ maxLockSeconds: 5 }] });
});
