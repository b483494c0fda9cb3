/** `npm run bench [-- NAME…]`: each case beside its peer, in the same run. docs/performance.md gives the method. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { table } from "../../qrun/terminal/print.js";
import { GROUPS, loadGroup } from "./groups.js";
import { type Row, shareOfTarget } from "./row.js";

const { positionals } = parseArgs({ allowPositionals: true, options: { smoke: { type: "boolean" } } });
const names = positionals.length > 0 ? positionals : GROUPS;
const unknown = names.find((name) => !GROUPS.includes(name));
if (unknown) throw new Error(`"${unknown}" is none of ${GROUPS.join(", ")}`);

// Reading extra authorities can take an empty Node longer than its own start, which would flatter every ratio to it.
delete process.env.NODE_EXTRA_CA_CERTS;
delete process.env.PYTHONDONTWRITEBYTECODE;

function cells(row: Row) {
  const { title, ours, peerTitle, peer, unit, target } = row;
  const figure = (value: number) => `${value.toFixed(value < 10 ? 2 : value < 100 || unit === "%" ? 1 : 0)} ${unit}`;
  const verdict = target ? `${target.text}: ${shareOfTarget(row, target) <= 1 ? "met" : "MISSED"}` : "";
  return [title, figure(ours), peerTitle, figure(peer), `${(ours / peer).toFixed(2)}x`, verdict];
}

console.log(`${cpus().length} x ${cpus()[0]?.model}, Node ${process.versions.node}`);
for (const name of names) {
  const { run, obstacle } = await loadGroup(name);
  const reason = obstacle?.();
  const heads = [name, "ours", "peer", "its figure", "ratio", "target"];
  console.log(`\n${reason ? `${name} is skipped: ${reason}` : table([heads, ...(await run()).map(cells)], [1, 3, 4])}`);
}
