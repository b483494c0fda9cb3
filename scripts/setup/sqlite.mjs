// SQLite's addon, which serves one major version of Node. The checkout's package.json denies it its install script, so
// that npm's passing clone of a git URL does not compile it for nothing.
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { installCommand } from "./apt.mjs";
import { folderOf, npm } from "./npm.mjs";
import { announced, succeeds } from "./step.mjs";
import { FOR_SQLITE, missing } from "./system.mjs";

/** Marks a SQLite that was compiled for CI, so that it never serves a site or a benchmark. */
const UNOPTIMISED = ".unoptimised";

/** @param {boolean} isForCi */
function compilerSettings(isForCi) {
  /** @type {NodeJS.ProcessEnv} */
  const env = { JOBS: "max" };
  // Where its binary cannot be downloaded, better-sqlite3 compiles. Node's own headers save a second download.
  const prefix = dirname(dirname(process.execPath));
  if (existsSync(join(prefix, "include/node/node.h"))) env.npm_config_nodedir = prefix;
  // Optimising takes a minute and a half, far more than the tests spend in SQLite.
  if (isForCi) for (const name of ["CFLAGS", "CXXFLAGS"]) env[name] = `${process.env[name] ?? ""} -O0`;
  return env;
}

/**
 * @param {boolean} isForCi
 * @param {Promise<unknown>} [systemPackages] resolves when no more are coming
 */
export async function setUpSqlite(isForCi, systemPackages) {
  const folder = folderOf("better-sqlite3");
  if (!folder) throw new Error("npm did not install better-sqlite3. Remove `optional` from its setting `omit`.");
  const mark = join(folder, UNOPTIMISED);
  const loads = succeeds(process.execPath, ["-e", "new (require(process.argv[1]))(':memory:')", folder]);
  if (loads && (isForCi || !existsSync(mark))) return;

  await announced(
    `SQLite for Node ${process.version}${isForCi ? "" : " (two minutes if it has to be compiled)"}`,
    async () => {
      if (missing(FOR_SQLITE).length > 0) await systemPackages;
      await npm(["run", "install", "--prefix", folder], compilerSettings(isForCi)).catch((error) => {
        const lacking = missing(FOR_SQLITE);
        throw lacking.length > 0
          ? new Error(`A C++ compiler, to build SQLite, is missing. ${installCommand(lacking)}`)
          : error;
      });
    },
  );
  if (isForCi) writeFileSync(mark, "");
  else rmSync(mark, { force: true });
}
