// A checkout's npm packages and its TypeScript build.
import { chmodSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { bundle, transpile } from "./bundle.mjs";
import { npm, readJson } from "./npm.mjs";
import { announced, filesIn, run, step } from "./step.mjs";

/** `npm ci` would throw away a SQLite that is already compiled. */
function install() {
  const command = existsSync("node_modules") ? ["install", "--no-save"] : ["ci"];
  // zeromq and esbuild come with their binaries, and SQLite is a step of its own.
  return npm([...command, "--include=dev", "--include=optional", "--ignore-scripts"]);
}

export const setUpPackages = () => step("npm packages", "node_modules/.setup-stamp", ["package-lock.json"], install);

/** For `npm pack`, which installs nothing itself. Within `npm install` they are there already. */
export async function ensurePackages() {
  const { packages } = readJson("package-lock.json");
  const { dependencies, devDependencies, optionalDependencies } = packages[""];
  const isLocked = (/** @type {string} */ folder) =>
    existsSync(`${folder}/package.json`) && readJson(`${folder}/package.json`).version === packages[folder].version;
  const names = Object.keys({ ...dependencies, ...devDependencies, ...optionalDependencies });
  if (!names.every((name) => isLocked(`node_modules/${name}`))) await announced("npm packages", install);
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

/** What this makes runs on any machine, and on any Node that we support. */
export async function setUpBuild() {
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
