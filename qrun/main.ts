#!/usr/bin/env node
// Every rank of a job pays for a container's start, so this file imports nothing until it knows the command.
import type * as QuickStart from "./quick-start.js";

/** From the bundle and V8's compiled code, which scripts/setup/bundle.mjs writes. */
async function loadQuickStart(): Promise<typeof QuickStart> {
  const { existsSync, readFileSync } = process.getBuiltinModule("node:fs");
  const [filename, cache] = [`${import.meta.dirname}/quick-start.bundle`, `${import.meta.dirname}/quick-start.cache`];
  if (!existsSync(cache)) return import("./quick-start.js");
  const { Script } = process.getBuiltinModule("node:vm");
  const script = new Script(readFileSync(filename, "utf8"), { filename, cachedData: readFileSync(cache) });
  const module = { exports: {} as typeof QuickStart };
  script.runInThisContext()(module, process.getBuiltinModule, (path: string) => import(path), import.meta.url);
  return module.exports;
}

const [group, verb, ...args] = process.argv.slice(2);
try {
  if (group === "container" && verb === "start") await (await loadQuickStart()).quickStart(args);
  await (await import("./command-line.js")).runCommand();
} catch (error) {
  (await import("./command-line.js")).report(error);
}
