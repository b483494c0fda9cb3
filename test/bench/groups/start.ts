/** A container's start beside an empty Node process, and many starts at once. */

import { join } from "node:path";
import { containersAreMissing, Rig } from "../../containers/rig.js";
import { QRUN } from "../../support/processes.js";
import { median } from "../rounds.js";
import { type Row, within } from "../row.js";

const [WARM_UPS, ROUNDS, AT_ONCE] = [3, 40, 128];

/** Run by the ordinary user, so that becoming that user is no part of any figure. The cases take turns. */
const TIMER = `
const { spawnSync } = require("node:child_process");
const cases = JSON.parse(process.argv[2]);
const times = cases.map(() => []);
for (let round = -${WARM_UPS}; round < ${ROUNDS}; round++) {
  for (const [index, args] of cases.entries()) {
    const began = performance.now();
    if (spawnSync(process.execPath, args, { stdio: "inherit" }).status !== 0) process.exit(1);
    if (round >= 0) times[index].push(performance.now() - began);
  }
}
console.log(JSON.stringify(times));`;

export const obstacle = containersAreMissing;

export async function run(): Promise<Row[]> {
  const rig = await Rig.start();
  try {
    const files = { "etc/profile": "" };
    rig.container("tiny", files);
    rig.image("tiny.sqsh", files);
    rig.write({ "empty.js": "", "timer.cjs": TIMER });
    const start = (name: string) => [QRUN, "container", "start", name, "true"];
    const [empty, named, packed] = [[join(rig.home, "empty.js")], start("tiny"), start("tiny.sqsh")];
    const timed = await rig.user.run(process.execPath, ["timer.cjs", JSON.stringify([empty, named, packed])]);
    if (timed.code !== 0) throw new Error(timed.stderr);
    const [node, folder, squashfs] = JSON.parse(timed.stdout).map(median);

    const atOnce = async (args: string[]) => {
      const began = performance.now();
      const ends = await Promise.all(Array.from({ length: AT_ONCE }, () => rig.user.run(process.execPath, args)));
      return { seconds: (performance.now() - began) / 1000, good: ends.filter(({ code }) => code === 0).length };
    };
    const [nodes, starts] = [await atOnce(empty), await atOnce(named)];
    if (starts.good < AT_ONCE) throw new Error(`only ${starts.good} of ${AT_ONCE} starts succeeded`);
    const beside = { peerTitle: "empty Node", peer: node, unit: "ms" } as const;
    return [
      {
        title: "start of a named container",
        ours: folder,
        ...beside,
        target: within(2),
      },
      { title: "start of a squashfs file", ours: squashfs, ...beside },
      {
        title: `${AT_ONCE} starts at once`,
        ours: starts.seconds,
        peerTitle: `${AT_ONCE} empty Nodes`,
        peer: nodes.seconds,
        unit: "s",
      },
    ];
  } finally {
    await rig.stop();
  }
}
