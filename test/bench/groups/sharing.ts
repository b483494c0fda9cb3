/** How busy eight hybrid jobs keep one QPU, by the QPU's own clock. */

import { join } from "node:path";
import { slurmIsMissing } from "../../slurm/cluster.js";
import { SlurmSite } from "../../slurm/site.js";
import { Emulator } from "../../support/emulator.js";
import { configFor } from "../../support/vendor.js";
import { isSmoke, sized } from "../rounds.js";
import { atLeast, type Row } from "../row.js";
import { busyShare } from "../vendor.js";

const [PROGRAMS, ROUNDS, TASK_MS] = sized([8, 4, 500], [1, 1, 20]);

export const obstacle = slurmIsMissing;

export async function run(): Promise<Row[]> {
  await using emulator = await Emulator.start("direct-access", "--task-ms", TASK_MS);
  const line = (name: string, lanes: number) => configFor(emulator, { name, lanes });
  const site = await SlurmSite.start({ config: `${line("one", 1)}\n${line("two", 2)}`, pollSeconds: 5 });
  const user = site.as("nobody");

  async function shareIn(qpu: string, mode: string) {
    await emulator.reset();
    const program = `python ${join(import.meta.dirname, "..", "hybrid.py")} ${TASK_MS / 1000} ${ROUNDS}`;
    const submit = () => user.sbatch([`--qpu=${qpu}`, `--qpu-mode=${mode}`, "--wait"], program);
    await Promise.all(Array.from({ length: PROGRAMS }, submit));
    const { jobs } = await emulator.state();
    if (jobs.length !== PROGRAMS * ROUNDS) throw new Error(`the QPU ran ${jobs.length} tasks`);
    return busyShare(jobs);
  }

  try {
    // The emulator's first job waits for its simulator to start.
    if (!isSmoke)
      await user.sbatch(["--qpu=two", "--wait"], `python ${join(import.meta.dirname, "..", "hybrid.py")} 0 2`);
    const peer = await shareIn("two", "exclusive");
    const rows: Row[] = [];
    for (const [qpu, lanes] of Object.entries({ two: "two lanes", one: "one lane" })) {
      const ours = await shareIn(qpu, "on-demand");
      const target = atLeast(90, "%");
      rows.push({ title: `QPU busy, on demand, ${lanes}`, ours, peerTitle: "exclusive jobs", peer, unit: "%", target });
    }
    return rows;
  } finally {
    await site.stop();
  }
}
