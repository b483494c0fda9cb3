import { readdirSync, readFileSync } from "node:fs";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/** The files that take longest, in that order. One of them that began late would be left to run alone. */
const LONG = [
  "packages/tarball",
  "packages/git",
  "bench/bench",
  "slurm/queue",
  "soak/",
  "backends/vendor/run-once",
  "containers/store/templates",
  "slurm/containers",
  "containers/store/stores",
  "backends/vendor/faults",
  "slurm/programs",
  "e2e/behaviour",
  "containers/store/zfs",
  "batch/xfer",
  "slurm/workflows",
  "e2e/service",
  "containers/bundle",
  // The rest of these folders start daemons, services or compilers too.
  ...["slurm/", "e2e/", "c/", "backends/", "emulators/", "batch/", "broker/model", "containers/", "launch/"],
  ...["server/", "fuzz/", "docs/", "released/", "doctor/", "store/"],
];

class LongFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const rank = ({ moduleId }: TestSpecification) =>
      [...LONG, ""].findIndex((start) => moduleId.startsWith(`${import.meta.dirname}/test/${start}`));
    return (await super.sort(files)).sort((one, other) => rank(one) - rank(other));
  }
}

const FILES = readdirSync(`${import.meta.dirname}/test`, { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".test.ts"))
  .map((name) => `test/${name}`);

/** A file that mocks, or changes its process, gets a new one. The others share theirs, which saves each half a second. */
const changesItsProcess = (file: string) =>
  /\bvi\.|watched-rig|process\.(set|umask|chdir)/.test(readFileSync(`${import.meta.dirname}/${file}`, "utf8"));

export default defineConfig({
  test: {
    projects: [true, false].map((isolate) => ({
      extends: true,
      test: {
        name: isolate ? "apart" : "shared",
        isolate,
        include: FILES.filter((file) => changesItsProcess(file) === isolate),
      },
    })),
    // These only stop a test that hangs. None asserts on speed.
    testTimeout: 300_000,
    hookTimeout: 120_000,
    // Twice the cores of CI, as tests spend most of their time waiting for Slurm, ZFS or a pause between retries.
    maxWorkers: 4,
    sequence: { sequencer: LongFirst },
    env: { AWS_EC2_METADATA_DISABLED: "true", AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true" },
  },
});
