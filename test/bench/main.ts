/** `npm run bench`: each case beside its peer, in the same run. docs/performance.md gives the method. */
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { table } from "../../qrun/terminal/print.js";
import { isolatedEnv, PYTHON, QRUN, Running, residentMb } from "../support/processes.js";

const folder = mkdtempSync(join(tmpdir(), "qrmi-bench-"));
const env = { ...isolatedEnv(folder), QRMI_ENDPOINT: `ipc://${folder}/socket` };
const service = new Running(
  process.execPath,
  [QRUN, "serve", "--state", "state", "--listen", env.QRMI_ENDPOINT],
  folder,
  env,
);
const emptyNode = new Running(process.execPath, ["-e", "setInterval(() => {}, 1000)"], folder, env);

try {
  await service.printed(/For clients/);
  await sleep(3000);
  const fresh = residentMb(service.child.pid);
  const { code, stdout, stderr } = await new Running(PYTHON, [join(import.meta.dirname, "bell.py")], folder, env).done;
  if (code !== 0) throw new Error(stderr);
  const times = JSON.parse(stdout);
  await sleep(3000);
  const [used, empty] = [residentMb(service.child.pid), residentMb(emptyNode.child.pid)];

  const row = (title, ours, peerTitle, peer, unit, target = "", met = true) => {
    const figure = (value) => `${value.toFixed(unit === "ms" ? 2 : 0)} ${unit}`;
    return [
      title,
      figure(ours),
      peerTitle,
      figure(peer),
      `${(ours / peer).toFixed(2)}x`,
      target && `${target}: ${met ? "met" : "MISSED"}`,
    ];
  };
  const bell = "Bell task through the service";
  console.log(`${cpus().length} x ${cpus()[0]?.model}, Node ${process.versions.node}\n`);
  console.log(
    table(
      [
        ["case", "ours", "peer", "its figure", "ratio", "target"],
        row(bell, times.service, "AerSimulator.run", times.aer, "ms", "within 3x", times.service <= 3 * times.aer),
        row(bell, times.service, "Aer's SamplerV2", times.aer_sampler, "ms"),
        row("idle service, without its worker", fresh, "empty Node", empty, "MB", "under 120 MB", fresh < 120),
        row("the same after those tasks", used, "empty Node", empty, "MB", "under 120 MB", used < 120),
      ],
      [1, 3, 4],
    ),
  );
} finally {
  await Promise.all([service.kill("SIGTERM"), emptyNode.kill()]);
  rmSync(folder, { recursive: true });
}
