/** Selectors, access and quotas on a site that has no Slurm. */
import { expect, test } from "vitest";
import { time } from "../../qrun/arguments.js";
import { csv } from "../../qrun/terminal/csv.js";
import { FLIP } from "../support/payloads.js";
import { PYTHON } from "../support/processes.js";
import { startSite } from "../support/site.js";

test("qrun hold and Python choose the least busy resource, and Python's refusals have classes of their own", async () => {
  const site = await startSite(
    [
      "name=a type=simulator pool=small",
      "name=b type=simulator pool=small",
      "name=closed type=simulator pool=small allow_users=nobody",
      "name=spent type=simulator lanes=3",
      "quota_seconds=0 user=* qpu=spent",
    ].join("\n"),
  );
  site.write("flip.qasm", FLIP);
  await site.hold("--qpu=a");
  const held = await site.qrun("hold", "--qpu=small&lanes<2", "--", "printenv", "SLURM_QPU_NAMES");
  expect(held).toMatchObject({ code: 0, stdout: "b\n" });
  expect(await site.json("sample", "flip.qasm", "out", "--qpu=small")).toMatchObject({ resource: "b" });

  const program = `import qrmi
with qrmi.acquire("small") as qpu:
    print(qpu.name)
for wish in ("closed", "lanes>=3", "lanes>3"):
    try:
        qrmi.acquire(wish)
    except qrmi.QrmiError as error:
        print(type(error).__name__, error)`;
  expect((await site.spawn(PYTHON, ["-c", program]).done).stdout.split("\n")).toEqual([
    "b",
    expect.stringMatching(/^PermissionDeniedError .* may not use closed/),
    expect.stringMatching(/^QuotaExceededError .* 0 QPU seconds on spent/),
    expect.stringMatching(/no QPU fits "lanes>3": a has lanes=1; b has lanes=1; spent has lanes=3\.$/),
    "",
  ]);
});

test("a report's times are real days, and its CSV keeps what users typed from being a formula or a column", () => {
  expect(time("2026-01-31T14:05+01:00")).toBe("2026-01-31T13:05:00.000Z");
  expect(time("2026-01-31")).toBe(new Date(2026, 0, 31).toISOString());
  for (const text of ["2026-02-30", "2026-01-31T25:00", "31.1.2026", ""])
    expect(() => time(text)).toThrow("a day such");
  expect(csv([['a,"b"', "=1+1", null, -2]])).toBe(`"a,""b""",'=1+1,,-2`);
});
