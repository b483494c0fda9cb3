/** The same Python and NumPy in a bundle and on the bare host. The host runs twice a round, which shows the noise. */

import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { containersAreMissing, Rig, squash } from "../../containers/rig.js";
import { pythonRoot } from "../../launch/python-root.js";
import { PYTHON } from "../../support/processes.js";
import { median } from "../rounds.js";
import { type Row, within } from "../row.js";
import { addSampleFiles } from "../sample-files.js";

const [ROUNDS, BEST] = [30, 5];

/** A neighbour on the machine only ever slows a run down. */
const fastest = (times: number[]) =>
  times
    .toSorted((a, b) => a - b)
    .slice(0, BEST)
    .reduce((a, b) => a + b) / BEST;

export const obstacle = containersAreMissing;

export async function run(): Promise<Row[]> {
  const rig = await Rig.start();
  try {
    const script = readFileSync(join(import.meta.dirname, "..", "numpy_work.py"));
    const root = addSampleFiles(pythonRoot(join(rig.folder, "root"), { "work.py": script }));
    rig.write({ "work.py": script });
    const made = await rig.qrun(["container", "bundle", "-o", "work.run", squash(root, `${root}.sqsh`)]);
    if (made.code !== 0) throw new Error(made.stderr);

    const env = { OPENBLAS_NUM_THREADS: "1" };
    const passed = ["OPENBLAS_NUM_THREADS", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"].flatMap((name) => ["-e", name]);
    const onHost = [PYTHON, "work.py"];
    const cases = [["./work.run", ...passed, "python", "/work.py"], onHost, onHost];
    const results = cases.map(() => ({ work: [] as number[], whole: [] as number[] }));
    for (let round = 0; round < ROUNDS; round++) {
      for (let turn = 0; turn < cases.length; turn++) {
        const index = (round + turn) % cases.length;
        await rig.user.sh("sync");
        const began = performance.now();
        const { code, stdout, stderr } = await rig.user.run(cases[index][0], cases[index].slice(1), env);
        if (code !== 0) throw new Error(stderr);
        results[index].work.push(Number(stdout));
        results[index].whole.push((performance.now() - began) / 1000);
      }
    }
    const [bundled, host, again] = results.map(({ work }) => fastest(work));
    const noise = Math.abs(again / host - 1);
    const megabytes = Math.round(statSync(join(rig.home, "work.run")).size / 1e6);
    const beside = { peerTitle: "bare host", peer: host, unit: "s" } as const;
    return [
      {
        title: "NumPy in a bundle",
        ours: bundled,
        ...beside,
        target: { ...within(1.02 + noise), text: "2% beyond noise" },
      },
      { title: "noise: the bare host again", ours: again, ...beside },
      {
        title: `whole run, with check and unpacking of ${megabytes} MB`,
        ours: median(results[0].whole),
        ...beside,
        peer: median(results[1].whole),
      },
    ];
  } finally {
    await rig.stop();
  }
}
