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

const SANITIZERS = {
  address: { make: "SANITIZE=1", folder: "sanitized", flag: "-fsanitize=address,undefined" },
  thread: { make: "SANITIZE=thread", folder: "thread", flag: "-fsanitize=thread" },
};
type Sanitizer = keyof typeof SANITIZERS;

/** Builds with ASan and UBSan, or with TSan, and gives the folder of what was built. Test files take turns at it. */
export async function buildSanitized(project: "spank" | "bindings/c", sanitizer: Sanitizer = "address") {
  const cwd = join(PACKAGE_ROOT, project);
  await run("flock", [".", "make", "--jobs=2", SANITIZERS[sanitizer].make], { cwd });
  return join(cwd, "build", SANITIZERS[sanitizer].folder);
}

/** Compiles test/c/NAME.c into `folder`, with a library that has the same sanitizer, and gives the program's path. */
export async function compile(name: string, folder: string, sanitizer: Sanitizer = "address") {
  const built = await buildSanitized("bindings/c", sanitizer);
  const link = [`-L${built}`, "-lqrmi", "-ljansson", "-pthread", `-Wl,-rpath,${built}`];
  return compileWith(name, folder, link, sanitizer);
}

/** The same, with other objects and flags in the library's place. */
export async function compileWith(name: string, folder: string, link: string[], sanitizer: Sanitizer = "address") {
  const flags = [SANITIZERS[sanitizer].flag, "-fno-sanitize-recover=undefined", "-g", "-Wall", "-Wextra", "-Werror"];
  const program = join(folder, name);
  await run("cc", [...flags, "-Ibindings/c/include", `test/c/${name}.c`, ...link, "-o", program], {
    cwd: PACKAGE_ROOT,
  });
  return program;
}
