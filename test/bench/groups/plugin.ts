/** What the Slurm plugin adds to `srun true`. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { slurmIsMissing } from "../../slurm/cluster.js";
import { SlurmSite } from "../../slurm/site.js";
import { median, sized } from "../rounds.js";
import { type Row, within } from "../row.js";

const [WARM_UP, ROUNDS] = [sized(3, 0), sized(40, 1)];
/** Timed by the user's shell, so that becoming that user is not counted. The pause lets the epilog finish. */
const TIMED = 'began=$EPOCHREALTIME; srun "$@" true || exit; echo "$began $EPOCHREALTIME"; sleep 0.1';

export const obstacle = slurmIsMissing;

export async function run(): Promise<Row[]> {
  const site = await SlurmSite.start({ config: "name=sim type=simulator lanes=2", pollSeconds: 5 });
  try {
    const tcp = readFileSync(join(site.cluster.folder, "plugstack.conf"), "utf8");
    const cases = [
      { title: "`srun true` with no plugin", plugstack: "", options: [] },
      { title: "A job with no QPU, `srun true`", plugstack: tcp, options: [] },
      {
        title: "A job with a QPU, `srun --qpu=sim true`, over IPC",
        plugstack: tcp.replace(site.endpoint, site.socket),
        options: ["--qpu=sim"],
      },
      { title: "A job with a QPU, `srun --qpu=sim true`, over TCP", plugstack: tcp, options: ["--qpu=sim"] },
    ].map((each) => ({ ...each, times: [] as number[] }));

    for (let round = 0; round < WARM_UP + ROUNDS; round++) {
      for (const { plugstack, options, times } of cases) {
        site.cluster.setPlugstack(plugstack);
        const timed = await site.as("nobody").run("bash", ["-c", TIMED, "bash", ...options], { LC_ALL: "C" });
        if (timed.code !== 0) throw new Error(timed.stderr);
        const [began, ended] = timed.stdout.split(" ").map(Number);
        if (round >= WARM_UP) times.push((ended - began) * 1000);
      }
    }
    const [bare, ...others] = cases;
    return others.map(({ title, times }) => {
      const [ours, peer] = [median(times), median(bare.times)];
      const target = within(1.1);
      return { title, ours, peerTitle: bare.title, peer, unit: "ms", target };
    });
  } finally {
    await site.stop();
  }
}
