// Installs Debian's packages without starting their services: the tests run daemons of their own.
import { spawnSync } from "node:child_process";
import { lstatSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { announced, run } from "./step.mjs";

const SERVICES = [
  "docker-registry",
  "mariadb",
  "munge",
  "prometheus",
  "slurmctld",
  "slurmd",
  "slurmdbd",
  "ssh",
  "zfs-fuse",
];
const FORBIDDEN = 101;
const REFUSAL = `#!/bin/sh\n# Temporary, while QRMI's set-up installs packages.\nexit ${FORBIDDEN}\n`;
const SIGNALS = ["SIGHUP", "SIGINT", "SIGTERM"];

/** @type {(packages: string[]) => string} */
export const installCommand = (packages) => `On Debian or Ubuntu: sudo apt-get install ${packages.join(" ")}`;

/** @param {string[]} packages */
export function aptInstall(packages) {
  const options = ["--yes", "--no-install-recommends", "--no-remove", "--option=DPkg::Lock::Timeout=120"];
  return announced(`Debian packages (${packages.join(" ")})`, async () => {
    await run("apt-get", ["update"]);
    await withServicesForbidden("/usr/sbin/policy-rc.d", () =>
      run("apt-get", ["install", ...options, ...packages], { DEBIAN_FRONTEND: "noninteractive" }),
    );
  });
}

/**
 * @param {string} policy the program that a package asks before it starts a service
 * @param {() => Promise<unknown>} work
 */
async function withServicesForbidden(policy, work) {
  const saved = `${policy}.before-qrmi`;
  const entry = (/** @type {string} */ path) => lstatSync(path, { throwIfNoEntry: false });
  const restore = () => {
    if (entry(policy)?.isFile() && readFileSync(policy, "utf8") === REFUSAL) rmSync(policy);
    if (entry(saved) && !entry(policy)) renameSync(saved, policy);
  };
  // A set-up that was killed has left its refusal in place.
  restore();
  if (SERVICES.every((name) => spawnSync(policy, [name, "start"]).status === FORBIDDEN)) return work();

  // apt-get may outlive a signal, so the set-up ends only after it has, and the policy is back.
  /** @type {string | undefined} */
  let received;
  const defer = (/** @type {string} */ signal) => (received = signal);
  for (const signal of SIGNALS) process.on(signal, defer);
  try {
    if (entry(policy)) renameSync(policy, saved);
    writeFileSync(policy, REFUSAL, { mode: 0o755 });
    return await work();
  } finally {
    restore();
    for (const signal of SIGNALS) process.off(signal, defer);
    if (received) process.kill(process.pid, received);
  }
}
