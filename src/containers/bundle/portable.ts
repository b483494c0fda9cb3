/** One of this machine's programs with its own loader and libraries, so that it runs under any distribution. */
import { chmodSync, copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { quote } from "../../core/text.js";
import { outputOf } from "../image/program.js";
import type { Work } from "../image/work.js";

const LOADER = /^ld(64)?[-.]/;

/** By the names under which they are asked for. */
export async function librariesOf(file: string, work: Work): Promise<Map<string, string>> {
  const { stdout } = await outputOf(["ldd", file], work);
  const lacking = /^\s*(\S+) => not found/m.exec(stdout)?.[1];
  if (lacking) throw new QrmiError("invalid_config", `cannot bundle ${file}: it needs ${lacking}, which is missing.`);
  const found = [...stdout.matchAll(/^\s*(?:(\S+) => )?(\/.*) \(0x[0-9a-f]+\)$/gm)];
  return new Map(found.map(([, name, path = ""]) => [basename(name ?? path), path]));
}

/** Fills `folder`, in which the script `run` then starts the program. */
export function copyPortably(program: string, libraries: ReadonlyMap<string, string>, folder: string): void {
  mkdirSync(folder);
  for (const [name, path] of [...libraries, ["program", program] as const]) {
    copyFileSync(path, join(folder, name));
    chmodSync(join(folder, name), 0o755);
  }
  const loader = [...libraries.keys()].find((name) => LOADER.test(name));
  const loading = loader ? `"$here"/${quote(loader)} --library-path "$here" ` : "";
  // What the machine preloads was built for its own C library.
  const lines = ["#!/bin/sh", "unset LD_PRELOAD LD_AUDIT NODE_OPTIONS", `exec ${loading}"$here"/program "$@"`];
  // A variable would overwrite one of the user's.
  writeFileSync(join(folder, "run"), `${lines.join("\n").replaceAll("$here", "${0%/*}")}\n`, { mode: 0o755 });
}
