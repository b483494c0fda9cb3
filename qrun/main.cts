#!/usr/bin/env node
// Every rank of a job pays for a container's start, so this file imports nothing until it knows the command.
// It is CommonJS because Node's loader of ES modules takes a quarter as long to start as all the rest of Node.
import type * as CommandLine from "./command-line.js";
import type * as QuickStart from "./quick-start.js";

const { existsSync, readFileSync } = process.getBuiltinModule("node:fs");
const { pathToFileURL } = process.getBuiltinModule("node:url");
const { Script } = process.getBuiltinModule("node:vm");

type Module = { exports: unknown };
type Definition = (module: Module, require: unknown, importOnDemand: unknown, mainUrl: string) => void;

const mainUrl = pathToFileURL(__filename).href;
const definitions: Record<string, Definition> = {};
const modules = new Map<string, Module>();
const nameOf = (path: string): string => path.slice(path.lastIndexOf("/") + 1);
const partFile = (name: string): string => `${__dirname}/parts/${name}`;

/** Node keeps no compiled code for modules. So scripts/setup/parts.mjs makes functions of them, and local.mjs keeps theirs. */
function readPart(name: string): void {
  const filename = partFile(name);
  const cache = `${__dirname}/../local/${process.version}-${process.arch}/${name}.cache`;
  const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
  Object.assign(definitions, new Script(readFileSync(filename, "utf8"), { filename, cachedData }).runInThisContext());
}

/** Several parts may hold a module, which runs only once all the same. */
function requirePart(path: string): unknown {
  if (!path.startsWith("./")) return require(path);
  const name = nameOf(path);
  let module = modules.get(name);
  if (!module) {
    if (!definitions[name]) readPart(name);
    module = { exports: {} };
    definitions[name]?.(module, requirePart, load, mainUrl);
    modules.set(name, module);
  }
  return module.exports;
}

/** Where packages may lie. */
requirePart.folders = module.paths;

/** One of Node's own modules, loaded when a member is first read. */
requirePart.onUse = (name: string): unknown => {
  let loaded: Record<PropertyKey, unknown> | undefined;
  const get = (_: unknown, key: PropertyKey): unknown => {
    loaded ??= require(name);
    return loaded?.[key];
  };
  return new Proxy({}, { get });
};

async function load<T>(path: string): Promise<T> {
  return existsSync(partFile(nameOf(path))) ? (requirePart(path) as T) : import(path);
}

const commandLine = (): Promise<typeof CommandLine> => load("./command-line.js");

async function main([group, verb, ...args]: string[]): Promise<void> {
  try {
    if (group === "container" && verb === "start")
      await (await load<typeof QuickStart>("./quick-start.js")).quickStart(args);
    await (await commandLine()).runCommand();
  } catch (error) {
    (await commandLine()).report(error);
  }
}

/** A command that waits for what can no longer happen must not pass for done. 13 is what Node gives an ES module then. */
function stranded(): void {
  process.exitCode ??= 13;
}

process.once("beforeExit", stranded);
void main(process.argv.slice(2)).then(() => process.off("beforeExit", stranded));
