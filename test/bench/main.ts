/** `npm run bench [-- NAME…]`: each case beside its peer, in the same run. docs/performance.md gives the method. */
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { table } from "../../qrun/terminal/print.js";
import { drawChart } from "./chart.js";
import { CHART, GROUPS, loadGroup, PAGE } from "./groups.js";
import { cells, HEADS, withTable } from "./report.js";

function refuse(message: string): never {
  console.error(`bench: ${message}\nusage: npm run bench -- [--smoke | --record] [${GROUPS.join("|")}]…`);
  process.exit(2);
}

function readArguments() {
  try {
    return parseArgs({ allowPositionals: true, options: { smoke: { type: "boolean" }, record: { type: "boolean" } } });
  } catch (error) {
    return refuse(error.message);
  }
}

const { positionals, values } = readArguments();
const names = positionals.length > 0 ? positionals : GROUPS;
for (const name of names) if (!GROUPS.includes(name)) refuse(`there is no group "${name}".`);
if (values.smoke && values.record) refuse("the figures of --smoke mean nothing, so they cannot be recorded.");

// Reading extra authorities can take an empty Node longer than its own start, which would flatter every ratio to it.
delete process.env.NODE_EXTRA_CA_CERTS;
delete process.env.PYTHONDONTWRITEBYTECODE;

console.log(`${cpus().length} x ${cpus()[0]?.model}, Node ${process.versions.node}`);
for (const name of names) {
  try {
    const { run, obstacle } = await loadGroup(name);
    const reason = obstacle?.();
    console.log(reason ? `\n${name} is skipped: ${reason}` : `\n${name}`);
    if (reason) continue;
    const rows = (await run()).map(cells);
    console.log(table([HEADS, ...rows], [1, 3, 4, 6]));
    if (!values.record) continue;
    const page = withTable(readFileSync(PAGE, "utf8"), name, rows);
    writeFileSync(PAGE, page);
    writeFileSync(CHART, drawChart(page));
  } catch (error) {
    // The other groups still run.
    console.error(error);
    process.exitCode = 1;
  }
}
