// What in dist/ serves only the Node that made it, and so is in no package: it is made where QRMI is installed.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { filesIn, step } from "./step.mjs";

export const LOCAL = "dist/local";
export const STEP_PROGRAM = "dist/qrun/qrmi-step.js";

/** Lazy compiling would leave every function out of the cache. @type {(filename: string) => Buffer} */
function compiled(filename) {
  setFlagsFromString("--no-lazy");
  const script = new Script(readFileSync(filename, "utf8"), { filename });
  // The cache serves only a Node that has the flags under which it was written.
  setFlagsFromString("--lazy");
  return script.createCachedData();
}

async function write() {
  rmSync(LOCAL, { recursive: true, force: true });
  // Releases of Node that patch one V8 differently would pass V8's own check. qrun/main.cts looks here.
  const folder = `${LOCAL}/${process.version}-${process.arch}`;
  mkdirSync(folder, { recursive: true });
  for (const part of filesIn(["dist/qrun/parts"], /\.js$/))
    writeFileSync(`${folder}/${basename(part)}.cache`, compiled(resolve(part)));
  // src/host/package.ts reads this.
  const node = { format_version: 1, path: process.execPath, modules: process.versions.modules };
  writeFileSync(`${LOCAL}/node.json`, JSON.stringify(node));
  // Slurm runs this one itself, in a job whose PATH may have another Node, or none.
  writeFileSync(STEP_PROGRAM, `#!${process.execPath}\n${readFileSync("dist/qrun/step.js", "utf8")}`, { mode: 0o755 });
}

/** A new build deletes the stamp with the rest of dist/. */
export function setUpLocal() {
  const node = `${process.execPath} ${process.version}`;
  return step(`compiled code for Node ${process.version}`, `${LOCAL}/.setup-stamp`, [], write, node);
}
