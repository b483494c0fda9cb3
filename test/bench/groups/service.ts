/** A task's trip through the service, and the service's memory. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isolatedEnv, PYTHON, QRUN, Running, residentMb } from "../../support/processes.js";
import { atMost, type Row, within } from "../row.js";

export async function run(): Promise<Row[]> {
  const folder = mkdtempSync(join(tmpdir(), "qrmi-bench-"));
  const env = { ...isolatedEnv(folder), QRMI_WARM_UP: "yes", QRMI_ENDPOINT: `ipc://${folder}/socket` };
  const serve = [QRUN, "serve", "--state", "state", "--listen", env.QRMI_ENDPOINT];
  const service = new Running(process.execPath, serve, folder, env);
  const emptyNode = new Running(process.execPath, ["-e", "setInterval(() => {}, 1000)"], folder, env);

  try {
    await service.printed(/For clients/);
    await sleep(3000);
    const fresh = residentMb(service.child.pid);
    const { code, stdout, stderr } = await new Running(
      PYTHON,
      [join(import.meta.dirname, "..", "bell.py")],
      folder,
      env,
    ).done;
    if (code !== 0) throw new Error(stderr);
    const times = JSON.parse(stdout);
    await sleep(3000);
    const [used, empty] = [residentMb(service.child.pid), residentMb(emptyNode.child.pid)];

    const bell = { title: "Bell task through the service", ours: times.service, unit: "ms" } as const;
    const memory = (title: string, ours: number): Row => {
      const target = atMost(120, " MB");
      return { title, ours, peerTitle: "empty Node", peer: empty, unit: "MB", target };
    };
    const target = within(2);
    return [
      { ...bell, peerTitle: "AerSimulator.run", peer: times.aer, target },
      { ...bell, peerTitle: "Aer's SamplerV2", peer: times.aer_sampler },
      memory("idle service, without its worker", fresh),
      memory("the same after those tasks", used),
    ];
  } finally {
    await Promise.all([service.kill("SIGTERM"), emptyNode.kill()]);
    rmSync(folder, { recursive: true });
  }
}
