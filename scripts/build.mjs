// Builds QRMI where it lies, in a checkout or as an installed package. Unlike setup.mjs, it makes no .venv.
//   prepare      npm's hook before it packs: what is the same on every machine
//   postinstall  npm's hook after it has unpacked: what belongs to this machine and this Node
//   all          `qrun setup` and `make`: whatever of both is lacking, SQLite, libqrmi and the Slurm plugin
import { accessSync, constants, existsSync } from "node:fs";
import { compileOurPython } from "./setup/bytecode.mjs";
import { setUpLocal } from "./setup/local.mjs";
import { setUpNative } from "./setup/native.mjs";
import { folderOf, NESTED, npm, readJson } from "./setup/npm.mjs";
import { setUpPlugin } from "./setup/plugin.mjs";
import { setUpSqlite } from "./setup/sqlite.mjs";
import { announced, begin, report, say } from "./setup/step.mjs";

if (process.env[NESTED]) process.exit();
begin();
const isCheckout = existsSync("scripts/setup.mjs");
/** npm sets this in its clone of a git URL, which it only packs. */
const gitUrl = process.env._PACOTE_NO_PREPARE_?.split("\n").at(-1);

/** npm hands -g down to its own run in that clone, which then overwrites the folder that the first run is filling. */
function refuseGlobalFromGit() {
  if (!gitUrl || (process.env.npm_config_global !== "true" && process.env.npm_config_location !== "global")) return;
  const { name, version } = readJson("package.json");
  const url = gitUrl.replace(/\/\/([^/:@]*):[^/@]*@/, "//$1@");
  throw new Error(
    "with -g, npm leaves a broken copy of any package that it builds from a git URL. Take two steps: " +
      `npm pack '${url}' && npm install -g ./${name}-${version}.tgz`,
  );
}

async function prepare() {
  if (!isCheckout) return;
  refuseGlobalFromGit();
  const { ensurePackages, setUpBuild } = await import("./setup/node.mjs");
  await ensurePackages();
  await setUpBuild();
}

/** An unpacked tarball has no dependencies, and npm leaves out a SQLite that it could not compile. */
async function completePackages() {
  const { dependencies, optionalDependencies } = readJson("package.json");
  if (Object.keys({ ...dependencies, ...optionalDependencies }).every((name) => folderOf(name))) return;
  const options = ["--omit=dev", "--include=optional", "--no-save", "--ignore-scripts"];
  await announced("npm packages", () => npm(["install", ...options]));
}

const forThisMachine = () => Promise.all([setUpNative(false), setUpLocal(), compileOurPython("python3")]);

async function all() {
  try {
    accessSync(".", constants.W_OK);
  } catch {
    throw new Error(`you cannot write to ${process.cwd()}. Ask its owner to run \`qrun setup\`.`);
  }
  await (isCheckout ? prepare() : completePackages());
  await Promise.all([setUpSqlite(false), forThisMachine(), setUpPlugin()].map((work) => work.catch(report)));
  if (!process.exitCode) say(`${process.cwd()} is ready for Node ${process.version}`);
}

async function postinstall() {
  if (isCheckout) return gitUrl ? refuseGlobalFromGit() : all();
  // `qrun` runs without all of this, and a command that misses a part says how to get it.
  await forThisMachine().catch((error) => say(error.message));
}

const work = new Map(Object.entries({ prepare, postinstall, all })).get(process.argv[2] ?? "");
await (work?.() ?? Promise.reject(new Error("usage: build.mjs prepare|postinstall|all"))).catch(report);
