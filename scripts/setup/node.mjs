// The npm packages and the TypeScript build.
import { chmodSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { installCommand } from "./apt.mjs";
import { bundle, transpile } from "./bundle.mjs";
import { announced, filesIn, run, step, succeeds } from "./step.mjs";
import { FOR_SQLITE, missing } from "./system.mjs";

/** Marks a SQLite that was compiled for CI, so that it never serves a site or a benchmark. */
const UNOPTIMISED = "node_modules/better-sqlite3/.unoptimised";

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

/** @param {boolean} isForCi */
function rebuildSqlite(isForCi) {
  return run("npm", ["rebuild", "better-sqlite3", "--ignore-scripts=false"], compilerSettings(isForCi));
}

/**
 * @param {boolean} isForCi
 * @param {Promise<unknown>} systemPackages
 */
async function installPackages(isForCi, systemPackages) {
  const env = compilerSettings(isForCi);
  const hadCompiler = missing(FOR_SQLITE).length === 0;
  try {
    // `npm ci` would throw away a SQLite that is already compiled.
    await run("npm", [...(existsSync("node_modules") ? ["install", "--no-save"] : ["ci"]), "--include=dev"], env);
  } catch (error) {
    if (hadCompiler) throw error;
    await systemPackages;
    if (missing(FOR_SQLITE).length > 0)
      throw new Error(`A C++ compiler, to build SQLite, is missing. ${installCommand(FOR_SQLITE)}`);
    await run("npm", ["ci", "--include=dev"], env);
  }
  if (!succeeds(process.execPath, ["-e", "new (require('better-sqlite3'))(':memory:')"])) await rebuildSqlite(isForCi);
  if (isForCi) writeFileSync(UNOPTIMISED, "");
}

/** @param {string[]} sources */
async function build(sources) {
  rmSync("dist", { recursive: true, force: true });
  // tsc would take far longer to strip the types, so it only writes those of the client.
  const types = run(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json"]);
  await Promise.all([types, transpile(sources).then(bundle)]);
  // For links and saved job scripts that name this file. main.cjs starts sooner.
  writeFileSync("dist/qrun/main.js", '#!/usr/bin/env node\nimport "./main.cjs";\n');
  for (const name of ["main.cjs", "main.js"]) chmodSync(`dist/qrun/${name}`, 0o755);
}

/**
 * @param {boolean} isForCi
 * @param {Promise<unknown>} systemPackages resolves when no more are coming
 */
export async function setUpNode(isForCi, systemPackages) {
  const title = isForCi ? "npm packages" : "npm packages (two minutes if SQLite has to be compiled)";
  await step(title, "node_modules/.setup-stamp", ["package-lock.json"], () => installPackages(isForCi, systemPackages));
  if (!isForCi && existsSync(UNOPTIMISED)) {
    await announced("optimised SQLite (two minutes if it has to be compiled)", () => rebuildSqlite(false));
    rmSync(UNOPTIMISED);
  }
  const sources = filesIn(["src", "qrun"], /\.c?ts$/);
  const inputs = [
    ...sources,
    "package-lock.json",
    "tsconfig.json",
    "tsconfig.build.json",
    "scripts/setup/bundle.mjs",
    "scripts/setup/parts.mjs",
  ];
  await step("TypeScript build", "dist/.setup-stamp", inputs, () => build(sources));
}
