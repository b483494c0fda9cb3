// qrun as it runs: its commands in a few large parts, which local.mjs compiles for V8. qrun/main.cts loads them.
import { mkdirSync, writeFileSync } from "node:fs";
import { basename } from "node:path";

const FOLDER = "dist/qrun/parts";
/** All that main.cjs and the quick start import from dist/qrun. */
const COMMANDS = ["command-line", "commands/container-start-environment"].map((name) => `dist/qrun/${name}.js`);

/** A larger module is not copied into the parts that need it: beside its size, two more files cost nothing. */
const MAX_COPIED_BYTES = 128 * 1024;

/**
 * Each of these takes Node up to 3 ms to load, and most runs of a command that imports it never call it. This matches
 * esbuild's form of named imports, and commander's own line. Both only ever read the variable's properties.
 */
const SELDOM_CALLED =
  /^( *var (?:import_\w+|childProcess) = ).*require\)?(\("node:(?:child_process|fs\/promises|module|net|os|zlib)"\);)$/gm;

/** undici's index also loads fetch, WebSocket and mocks. To import more of it than this fails the build. */
const UNDICI = `
  import api from "./lib/api/index.js";
  import Dispatcher from "./lib/dispatcher/dispatcher.js";
  Object.assign(Dispatcher.prototype, api);
  export { default as EnvHttpProxyAgent } from "./lib/dispatcher/env-http-proxy-agent.js";`;

/** zeromq looks for its binaries beside the file that asks, which is no longer in its folder. */
const ZEROMQ_ADDON = `
  const builds = require.folders.map((folder) => folder + "/zeromq/build");
  exports.__esModule = true;
  exports.default = require("cmake-ts/build/loader").loadAddon(builds.find(require("node:fs").existsSync) ?? builds[0]);`;

/**
 * Leaves out what a bundler cannot tell is unused.
 * @type {import("esbuild").Plugin}
 */
const trimmed = {
  name: "trimmed",
  setup(build) {
    build.onLoad({ filter: /node_modules\/undici\/index\.js$/ }, () => ({ contents: UNDICI }));
    build.onLoad({ filter: /node_modules\/zeromq\/lib\/load-addon\.js$/ }, () => ({ contents: ZEROMQ_ADDON }));
    // Messages in sixty languages.
    build.onLoad({ filter: /node_modules\/zod\/v4\/locales\/index\.js$/ }, () => ({ contents: "export {}" }));
  },
};

/**
 * A part is named after its first module.
 * @param {[path: string, commonJs: string][]} modules
 */
function writePart(modules) {
  const functions = modules.map(([path, code]) => {
    const body = code.replace(SELDOM_CALLED, "$1require.onUse$2");
    return `"${basename(path)}": function (module, require, importOnDemand, mainUrl) {${body}}`;
  });
  writeFileSync(modules[0]?.[0] ?? "", `"use strict";({${functions.join(",\n")}})`);
}

/**
 * The module at `path`, and then all that is loaded with it.
 * @param {string} path
 * @param {import("esbuild").Metafile["outputs"]} outputs
 */
function withImports(path, outputs) {
  const found = new Set([path]);
  for (const each of found)
    for (const { path, kind, external } of outputs[each]?.imports ?? [])
      if (kind === "import-statement" && !external) found.add(path);
  return [...found];
}

/**
 * Splitting leaves dozens of small modules to a command, so its part has copies of those that the command line lacks.
 * @param {string} path
 * @param {import("esbuild").Metafile["outputs"]} outputs
 */
function companions(path, outputs) {
  const entry = outputs[path]?.entryPoint ?? "";
  if (!/^dist\/(qrun|src\/server)\//.test(entry)) return [];
  const loaded = COMMANDS.includes(entry) ? [] : withImports(`${FOLDER}/command-line.js`, outputs);
  const [, ...imported] = withImports(path, outputs);
  return imported.filter((each) => !loaded.includes(each) && (outputs[each]?.bytes ?? 0) <= MAX_COPIED_BYTES);
}

/**
 * @param {import("esbuild").BuildOptions} common
 * @param {import("esbuild").Plugin} onDemand keeps out what is imported only on demand
 */
export async function writeParts(common, onDemand) {
  const { build, transform } = await import("esbuild");
  const options = { ...common, outdir: FOLDER, entryNames: "[name]", define: { "import.meta.url": "mainUrl" } };
  const [quickStart, commands] = await Promise.all([
    build({ ...options, write: false, entryPoints: ["dist/qrun/quick-start.js"], format: "cjs", plugins: [onDemand] }),
    build({
      ...options,
      write: false,
      metafile: true,
      entryPoints: COMMANDS,
      // Only ES modules can be split, so that each command is still loaded on demand.
      format: "esm",
      splitting: true,
      // It finds files of its own by its place.
      external: ["better-sqlite3"],
      // The AWS SDK's ES modules, from which the commands that we never send drop out.
      mainFields: ["module", "main"],
      plugins: [trimmed],
    }),
  ]);
  mkdirSync(FOLDER, { recursive: true });
  // A script from a cache cannot call import() itself.
  for (const { path, text } of quickStart.outputFiles)
    writePart([[path, text.replaceAll(/\bimport\("/g, 'importOnDemand("')]]);
  const modules = new Map();
  for (const { path, text } of commands.outputFiles) {
    const { code } = await transform(text, { format: "cjs", target: "node20", supported: { "dynamic-import": false } });
    modules.set(`${FOLDER}/${basename(path)}`, code);
  }
  for (const path of modules.keys())
    writePart([path, ...companions(path, commands.metafile.outputs)].map((each) => [each, modules.get(each)]));
}
