import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { buildSanitized, headersAreMissing, run } from "../c/sanitized.js";
import { Cluster, type ClusterOptions, slurmIsMissing } from "./cluster.js";

export const JOB_SUBMIT = join(PACKAGE_ROOT, "spank", "job_submit.lua");
export const missing = slurmIsMissing() ?? headersAreMissing("slurm/spank.h");
export const notice = missing ? ` (${missing})` : "";

/** Prints the variables that are ours, for `variablesIn`. */
export const SHOW = "env | grep -E '^(QRMI_(LEASE|ENDPOINT|MUNGE|JOB_)|SLURM_(JOB_|SPANK_)?QPU_)' || true";

export function variablesIn(output: string): Record<string, string> {
  return Object.fromEntries([...output.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]));
}

/** ASan must be the first library of a process, so each program that loads the plugin starts through a script. */
async function wrapPrograms(cluster: Cluster, reports: string) {
  const printed = async (script: string) => (await cluster.admin("sh", "-c", script)).trim();
  const asan = (await run("cc", ["-print-file-name=libasan.so"])).stdout.trim();
  const fork = join(cluster.folder, "fork.so");
  await run("cc", [
    "-shared",
    "-fPIC",
    "-Wall",
    "-Werror",
    join(import.meta.dirname, "plugin-fork.c"),
    "-ldl",
    "-o",
    fork,
  ]);
  chmodSync(fork, 0o755);
  const preload = `${asan}:${fork}`;
  const loader = await printed("ldd /bin/sh | grep -o '/[^ ]*/ld-[^ ]*'");
  // Slurm's own leaks would drown ours. UBSan writes only to stderr, so it aborts, and ASan reports that.
  const options = [
    `ASAN_OPTIONS=detect_leaks=0:handle_abort=1:log_path=${reports}/report`,
    `UBSAN_OPTIONS=abort_on_error=1:log_path=${reports}/report`,
  ];
  for (const name of ["srun", "sbatch", "salloc", "slurmd", "slurmstepd"]) {
    const real = await printed(`command -v ${name}`);
    // A job would inherit LD_PRELOAD from the commands that submit it.
    const start = name.startsWith("slurm") ? `LD_PRELOAD=${preload} exec` : `exec ${loader} --preload ${preload}`;
    chmodSync(cluster.write(`bin/${name}`, `#!/bin/sh\nexport ${options.join(" ")}\n${start} ${real} "$@"\n`), 0o755);
  }
}

/**
 * One cluster for a group of tests, with the plugin under ASan and UBSan. A test fails if it leaves a sanitizer's
 * report or a drained node.
 */
export function sanitizedCluster(optionsFor: (cluster: Cluster) => ClusterOptions) {
  let plugin: string;
  let reports: string;
  const rig = {
    cluster: undefined as unknown as Cluster,
    plug: (args: string) => rig.cluster.setPlugstack(`required ${plugin} ${args}`),
  };

  beforeAll(async () => {
    const built = await buildSanitized("spank");
    rig.cluster = await Cluster.start(async (cluster) => {
      plugin = cluster.write("spank_qrmi.so", readFileSync(join(built, "spank_qrmi.so")));
      reports = join(cluster.folder, "reports");
      mkdirSync(reports);
      chmodSync(reports, 0o1777);
      await wrapPrograms(cluster, reports);
      // slurmd notes at its start whether a plugin has an epilog. It must also live with one that has no arguments.
      const slurmd = [`${cluster.folder}/bin/slurmd`, "-d", `${cluster.folder}/bin/slurmstepd`];
      return { plugstack: `required ${plugin}`, slurmd, jobSubmit: JOB_SUBMIT, ...optionsFor(cluster) };
    });
  });

  afterEach(async () => {
    const { cluster } = rig;
    // It objects to the later components of a heterogeneous job, which end with the first.
    await cluster.as("root").sh("squeue --noheader --format=%F | xargs -r scancel");
    await cluster.until("every epilog", async () => (await cluster.admin("squeue", "--noheader")) === "");
    const files = readdirSync(reports).map((name) => join(reports, name));
    const found = files.map((file) => readFileSync(file, "utf8"));
    for (const file of files) rmSync(file);
    expect(found.join("\n")).toBe("");
    expect(Object.values(await cluster.nodeStates()).join()).not.toMatch(/drain|down|fail|\*/);
  });

  afterAll(() => rig.cluster?.stop());
  return rig;
}
