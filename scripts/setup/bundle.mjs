// Node takes over a millisecond for each module. A container's start needs forty, and the service's five hundred.
import { chmodSync, writeFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";

const QUICK_START = "dist/qrun/quick-start";
const STEP = "dist/qrun/qrmi-step.js";
const BUNDLED = "dist/qrun/bundled.js";
/** What a start loads if its image has a template. */
const FOR_START = "dist/src/containers/store/for-start.js";
const REQUIRE = 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);';
/** All that main.js and the quick start import from dist/qrun. */
const COMMANDS = ["command-line", "commands/container-start-environment"].map((name) => `dist/qrun/${name}.js`);
const HOOK_PROGRAMS = ["run-hooks", "enroot-mount"].map((name) => `dist/src/containers/hooks/${name}.js`);

/**
 * What is imported only on demand stays out, and is loaded from dist/ as ever.
 * @param {string} folder where the result lies
 * @returns {import("esbuild").Plugin}
 */
const onDemand = (folder = "dist/qrun") => ({
  name: "on-demand",
  setup: (build) =>
    build.onResolve({ filter: /./ }, ({ kind, path, resolveDir }) => {
      if (kind !== "dynamic-import") return undefined;
      return { external: true, path: path.startsWith(".") ? `./${relative(folder, resolve(resolveDir, path))}` : path };
    }),
});

/** Lazy compiling would leave every function out of the cache. @param {string} source */
function compiled(source) {
  setFlagsFromString("--no-lazy");
  const script = new Script(source);
  // The cache serves only a Node that has the flags under which it was written.
  setFlagsFromString("--lazy");
  return script.createCachedData();
}

/** qrun/main.ts says how the result is called. */
export async function bundle() {
  const { build } = await import("esbuild");
  const common = /** @type {const} */ ({ bundle: true, platform: "node", target: "node20", logLevel: "silent" });
  const { outputFiles } = await build({
    ...common,
    entryPoints: [`${QUICK_START}.js`],
    format: "cjs",
    write: false,
    define: { "import.meta.url": "mainUrl" },
    plugins: [onDemand()],
  });
  // A script from a cache cannot call import() itself.
  const body = outputFiles[0]?.text.replaceAll(/\bimport\("/g, 'importOnDemand("');
  const source = `(function (module, require, importOnDemand, mainUrl) {${body}})`;
  writeFileSync(`${QUICK_START}.bundle`, source);
  writeFileSync(`${QUICK_START}.cache`, compiled(source));
  await build({
    ...common,
    entryPoints: HOOK_PROGRAMS,
    format: "esm",
    outdir: "dist/src/containers/hooks",
    allowOverwrite: true,
  });
  // Slurm runs this one itself, in a job whose PATH may have another Node, or none.
  const banner = { js: `#!${process.execPath}` };
  await build({
    ...common,
    entryPoints: ["dist/qrun/step.js"],
    format: "esm",
    outfile: STEP,
    banner,
    plugins: [onDemand()],
  });
  chmodSync(STEP, 0o755);
  // All that a .run file has of qrun.
  await build({
    ...common,
    entryPoints: [BUNDLED],
    format: "esm",
    outfile: BUNDLED,
    allowOverwrite: true,
    banner: { js: REQUIRE },
    plugins: [onDemand()],
  });
  // These two come last, as they replace their inputs. Each command is still loaded on demand.
  await build({
    ...common,
    entryPoints: COMMANDS,
    format: "esm",
    splitting: true,
    outdir: "dist/qrun",
    chunkNames: "parts/[name]-[hash]",
    allowOverwrite: true,
    // These find files of their own by their place.
    external: ["zeromq", "better-sqlite3", "pino"],
    banner: { js: REQUIRE },
  });
  await build({
    ...common,
    entryPoints: [FOR_START],
    format: "esm",
    outfile: FOR_START,
    allowOverwrite: true,
    plugins: [onDemand(dirname(FOR_START))],
  });
}
