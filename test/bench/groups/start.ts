/** A container's start beside an empty Node process and beside enroot's, and many starts at once. */

import { containersAreMissing, Rig } from "../../containers/rig.js";
import { QRUN } from "../../support/processes.js";
import { ENROOT_ENV, enrootWorks } from "../enroot.js";
import { outputOf } from "../measure.js";
import { median, sized, timed } from "../rounds.js";
import { noMore, type Row, within } from "../row.js";

const [WARM_UPS, ROUNDS, AT_ONCE] = sized([2, 21, 128], [0, 1, 2]);
const MARK = "inside\n";

/** Run by the ordinary user, so that becoming that user is no part of any figure. The cases take turns. */
const TIMER = `
const { spawnSync } = require("node:child_process");
const cases = Object.entries(JSON.parse(require("node:fs").readFileSync(0, "utf8")));
const times = Object.fromEntries(cases.map(([name]) => [name, []]));
for (let round = -${WARM_UPS}; round < ${ROUNDS}; round++) {
  for (const [name, { command: [program, ...args], prints, env }] of cases) {
    const began = performance.now();
    const { status, stdout, stderr } = spawnSync(program, args, { env, encoding: "utf8" });
    if (round >= 0) times[name].push(performance.now() - began);
    if (status !== 0 || stdout !== prints) throw new Error(name + " printed: " + stdout + stderr);
  }
}
console.log(JSON.stringify(times));`;

export const obstacle = containersAreMissing;

export async function run(): Promise<Row[]> {
  const rig = await Rig.start();
  try {
    const files = { "etc/profile": "", "etc/fstab": "", "etc/environment": "", mark: MARK };
    // enroot writes into a root as it starts it, so it has a copy.
    for (const name of ["tiny", "copy"]) rig.container(name, files);
    rig.image("tiny.sqsh", files);
    rig.write({ "empty.js": "", "timer.cjs": TIMER });
    const startOf = (program: string[], root: string, env = {}) => {
      return { command: [...program, "start", root, "cat", "/mark"], prints: MARK, env: { ...rig.user.env, ...env } };
    };
    const qrun = [process.execPath, QRUN, "container"];
    const hasEnroot = await enrootWorks(rig, "enroot start copy true && enroot start tiny.sqsh true");
    const cases = {
      node: { command: [process.execPath, "empty.js"], prints: "", env: rig.user.env },
      named: startOf(qrun, "tiny"),
      packed: startOf(qrun, "tiny.sqsh"),
      ...(hasEnroot && {
        enrootNamed: startOf(["enroot"], "copy", ENROOT_ENV),
        enrootPacked: startOf(["enroot"], "tiny.sqsh", ENROOT_ENV),
      }),
    };
    const timer = rig.user.start(process.execPath, ["timer.cjs"]);
    timer.child.stdin?.end(JSON.stringify(cases));
    const times = JSON.parse(await outputOf(timer.done));
    const row = (title: string, ours: keyof typeof cases, peer: keyof typeof cases): Row => {
      const beside = peer === "node" ? "An empty Node process" : "`enroot start`";
      const target = peer === "node" ? within(2) : noMore("no slower");
      return { title, ours: median(times[ours]), peerTitle: beside, peer: median(times[peer]), unit: "ms", target };
    };

    const atOnce = async ({ command: [program, ...args], prints }: typeof cases.node) => {
      const one = async () => {
        if ((await outputOf(rig.user.run(program, args))) !== prints) throw new Error("a start printed wrongly");
      };
      return (await timed(() => Promise.all(Array.from({ length: AT_ONCE }, one)))) / 1000;
    };
    const [named, packed] = ["Start of a named container", "Start of a squashfs file"];
    return [
      row(named, "named", "node"),
      row(packed, "packed", "node"),
      ...(hasEnroot ? [row(named, "named", "enrootNamed"), row(packed, "packed", "enrootPacked")] : []),
      {
        title: `${AT_ONCE} starts of one container at once`,
        ours: await atOnce(cases.named),
        peerTitle: `${AT_ONCE} empty Node processes`,
        peer: await atOnce(cases.node),
        unit: "s",
      },
    ];
  } finally {
    await rig.stop();
  }
}
