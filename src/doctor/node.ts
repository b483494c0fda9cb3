/** Node, and the compiled parts that are loaded into it. */
import { addon, isBuilt } from "../containers/runtime/launcher.js";
import { causeOf } from "../core/errors.js";
import { PACKAGE_ROOT, packageVersion, SET_UP } from "../host/package.js";
import { loadSqlite } from "../host/sqlite.js";
import { causeAndMend, type Finding, failed, ok, warning } from "./finding.js";

export function judgeNode(version: string): Finding {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  if (major > 20 || (major === 20 && minor >= 19))
    return ok("version", `QRMI ${packageVersion()} in ${PACKAGE_ROOT}, on Node ${version}.`);
  return failed("version", `this is Node ${version}.`, `Install Node 20.19 or newer, and ${SET_UP}.`);
}

const firstLine = (error: unknown): string => `${causeOf(error).split("\n")[0]?.replace(/\.$/, "")}.`;

export async function* checkNode(): AsyncGenerator<Finding> {
  yield judgeNode(process.versions.node);
  try {
    await import("../client/connection.js");
    yield ok("zeromq", "ZeroMQ loads.");
  } catch (error) {
    yield failed("zeromq", `ZeroMQ does not load: ${firstLine(error)}`, "Install QRMI anew, on this kind of machine.");
  }
  try {
    loadSqlite();
    yield ok("sqlite", "SQLite opens a database.");
  } catch (error) {
    yield failed("sqlite", ...causeAndMend(causeOf(error), `To build it anew, ${SET_UP}.`));
  }
  const mend = `Install gcc, g++ and make, and ${SET_UP}.`;
  if (!isBuilt()) return yield warning("addon", "the container runtime is not built, so no container starts.", mend);
  try {
    addon();
    yield ok("addon", "the container runtime's addon loads.");
  } catch (error) {
    yield failed("addon", `the container runtime's addon does not load: ${firstLine(error)}`, mend);
  }
}
