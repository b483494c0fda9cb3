import { join } from "node:path";
import { checkConfig } from "../../src/backends/check.js";
import { describeProblem } from "../../src/config/problem.js";
import { plural } from "../../src/core/wording.js";
import { siteFolder } from "../../src/host/settings.js";
import { EXIT } from "../exit.js";
import { type JsonOption, notice, print, printJson, table } from "../terminal/print.js";

export async function check(given: string | undefined, options: JsonOption & { connect?: boolean }): Promise<void> {
  const file = given ?? join(siteFolder(process.env), "qpu.conf");
  const report = await checkConfig(file, options.connect === true, process.env);
  const mistakes = report.problems.filter(({ level }) => level !== "warning").length;
  if (!report.ok) process.exitCode = mistakes > 0 ? EXIT.badInput : EXIT.unavailable;
  if (options.json) return printJson(report);

  for (const problem of report.problems) notice(describeProblem(problem));
  for (const { name, type, lanes, probes } of report.resources) {
    print(`${name}: ${type}, ${plural(lanes, "lane")}`);
    if (probes.length > 0) print(table(probes.map(({ what, outcome, detail }) => [`  ${what}`, outcome, detail])));
  }
  const probes = report.resources.flatMap((resource) => resource.probes);
  const failed = probes.filter(({ outcome }) => outcome === "failed").length;
  const warnings = report.problems.length - mistakes + probes.filter(({ outcome }) => outcome === "warning").length;
  const counts = [plural(mistakes, "mistake"), plural(warnings, "warning")];
  print(`${file}: ${[...counts, ...(options.connect ? [plural(failed, "failed check")] : [])].join(", ")}.`);
}
