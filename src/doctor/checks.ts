import { causeOf } from "../core/errors.js";
import type { Environment } from "../host/settings.js";
import { type Check, type CheckName, causeAndMend, type Finding, failed } from "./finding.js";

/** Loaded on demand, as a broken addon must fail only the checks that need it. */
const CHECKS: Record<CheckName, () => Promise<Check>> = {
  node: async () => (await import("./node.js")).checkNode,
  home: async () => (await import("./home.js")).checkHome,
  service: async () => (await import("./service.js")).checkService,
  munge: async () => (await import("./munge.js")).checkMunge,
  slurm: async () => (await import("./slurm.js")).checkSlurm,
  namespaces: async () => (await import("./containers.js")).checkNamespaces,
  fuse: async () => (await import("./containers.js")).checkFuse,
  python: async () => (await import("./python.js")).checkPython,
};

/** Runs one check in this process. It never throws. */
export async function* findingsOf(name: CheckName, env: Environment, scratch: string): AsyncGenerator<Finding> {
  try {
    yield* (await CHECKS[name]())(env, scratch);
  } catch (error) {
    yield failed("check", ...causeAndMend(causeOf(error), "Mend that, and run `qrun doctor` again."));
  }
}
