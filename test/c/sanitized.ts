import { execFile, spawnSync } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { PACKAGE_ROOT } from "../../src/host/package.js";

export const run = promisify(execFile);

/** Why C that includes these headers cannot be built here, if it cannot. In CI that is a failure. */
export function headersAreMissing(...more: string[]) {
  const lacking = ["zmq.h", "jansson.h", "munge.h", ...more].filter(
    (header) => spawnSync("cc", ["-E", "-include", header, "-x", "c", "/dev/null"], { stdio: "ignore" }).status !== 0,
  );
  if (lacking.length === 0) return undefined;
  const reason = `these tests need ${lacking.join(", ")}`;
  if (process.env.CI) throw new Error(reason);
  return reason;
}

/** Builds with ASan and UBSan, and gives the folder of what was built. Test files take turns at it. */
export async function buildSanitized(project: "spank" | "bindings/c") {
  const cwd = join(PACKAGE_ROOT, project);
  await run("flock", [".", "make", "--jobs=2", "SANITIZE=1"], { cwd });
  return join(cwd, "build", "sanitized");
}
