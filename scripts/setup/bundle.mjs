// Node takes over a millisecond for each module. A container's start needs forty, and the service's five hundred.
import { dirname, relative, resolve } from "node:path";
import { writeParts } from "./parts.mjs";

const STEP = "dist/qrun/step.js";
const BUNDLED = "dist/qrun/bundled.js";
/** What a start loads if its image has a template. */
const FOR_START = "dist/src/containers/store/for-start.js";
const REQUIRE = 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);';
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

/**
 * Each file to one of JavaScript in dist/.
 * @param {string[]} sources
 */
export async function transpile(sources) {
  const { build } = await import("esbuild");
  const common = /** @type {const} */ ({ outdir: "dist", outbase: ".", target: "node20", logLevel: "silent" });
  const endingIn = (/** @type {string} */ ending) => sources.filter((path) => path.endsWith(ending));
  await build({ ...common, entryPoints: endingIn(".ts") });
  await build({ ...common, entryPoints: endingIn(".cts"), outExtension: { ".js": ".cjs" } });
}

export async function bundle() {
  const { build } = await import("esbuild");
  const common = /** @type {const} */ ({ bundle: true, platform: "node", target: "node20", logLevel: "silent" });
  await writeParts(common, onDemand());
  await build({
    ...common,
    entryPoints: HOOK_PROGRAMS,
    format: "esm",
    outdir: "dist/src/containers/hooks",
    allowOverwrite: true,
  });
  await build({
    ...common,
    entryPoints: [STEP],
    format: "esm",
    outfile: STEP,
    allowOverwrite: true,
    plugins: [onDemand()],
  });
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
  // This comes last, as it replaces its input.
  await build({
    ...common,
    entryPoints: [FOR_START],
    format: "esm",
    outfile: FOR_START,
    allowOverwrite: true,
    plugins: [onDemand(dirname(FOR_START))],
  });
}
