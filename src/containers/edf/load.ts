/** Finds an environment definition file and its bases, and lays them over each other. */
import { readdirSync, realpathSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { invalid, type QrmiError } from "../../core/errors.js";
import { suggest } from "../../core/wording.js";
import { ifThere } from "../../host/files.js";
import { asStored } from "../../host/lookalike.js";
import { type Environment, siteFolder } from "../../host/settings.js";
import { type Definition, EMPTY } from "./definition.js";
import { expand, lookupIn } from "./expand.js";
import { type Layer, readLayer } from "./layer.js";

const MOST_LEVELS = 10;
const ENDING = /\.toml$/i;

/** The site's defaults lie beneath every file. */
export function loadDefinition(name: string, env: Environment, cwd: string): Definition {
  const defaults = join(siteFolder(env), "environment.toml");
  const files = [...(isFile(defaults) ? [defaults] : []), find(name, env, cwd)];
  const known = new Map<string, { layer: Layer; height: number }>();

  const load = (file: string, above: readonly string[]): { layer: Layer; height: number } => {
    const real = isFile(file) ? realpathSync(file) : file;
    const chain = [...above, real];
    if (above.includes(real)) throw invalid(`base_environment goes in a circle: ${chain.join(" → ")}.`);
    let found = known.get(real);
    if (chain.length + (found?.height ?? 0) > MOST_LEVELS + 1)
      throw invalid(`base_environment goes more than ${MOST_LEVELS} levels deep: ${chain.join(" → ")}.`);
    if (found) return found;
    const own = readLayer(file);
    const bases = own.bases.map((base) => load(find(expand(base, lookupIn(env)), env, cwd, base.origin), chain));
    const height = Math.max(0, ...bases.map((base) => base.height + 1));
    found = { layer: [...bases.map((base) => base.layer), own].reduce(over), height };
    known.set(real, found);
    return found;
  };

  const { bases: _, ...merged } = files.map((file) => load(file, []).layer).reduce(over);
  return {
    ...merged,
    entrypoint: merged.entrypoint ?? EMPTY.entrypoint,
    writable: merged.writable ?? EMPTY.writable,
    cwd,
  };
}

function over(lower: Layer, upper: Layer): Layer {
  return {
    bases: [],
    image: upper.image ?? lower.image,
    workdir: upper.workdir ?? lower.workdir,
    entrypoint: upper.entrypoint ?? lower.entrypoint,
    writable: upper.writable ?? lower.writable,
    // Two bases may share one of their own, whose mounts are then the same objects and are made once.
    mounts: [...new Set([...lower.mounts, ...upper.mounts])],
    env: { ...lower.env, ...upper.env },
    annotations: { ...lower.annotations, ...upper.annotations },
  };
}

function find(name: string, env: Environment, cwd: string, origin?: string): string {
  const refuse = (message: string): QrmiError => invalid(origin ? `${origin}: ${message}` : message);
  if (name === "") throw refuse("the name of an environment cannot be empty.");
  if (name.includes("/")) {
    const path = asStored(
      resolve(
        cwd,
        name.replace(/^~(?=\/)/, () => homeOf(env)),
      ),
    );
    if (isThere(path) || !origin) return path;
    throw refuse(`there is no file ${path}. A relative path starts from the working directory, not from this file.`);
  }

  const listed = ownFolders(env);
  const relative = listed.find((folder) => !isAbsolute(folder));
  if (relative) throw invalid(`EDF_PATH has "${relative}", and takes only absolute folders.`);
  const folders = [...listed, join(siteFolder(env), "edf")];
  const hasEnding = ENDING.test(name);
  const file = hasEnding ? name : `${name}.toml`;
  const found = [...(hasEnding ? [cwd] : []), ...folders]
    .flatMap((folder) => [file, ...(hasEnding ? [] : [`${name}.TOML`])].map((each) => asStored(join(folder, each))))
    .find(isFile);
  if (found) return found;

  const advice = isFile(join(cwd, file))
    ? ` For the file here, write ./${file}.`
    : suggest(name.replace(ENDING, ""), [...new Set(folders.flatMap(namesIn))]);
  throw refuse(`there is no environment "${name}" in ${folders.join(", ")}.${advice}`);
}

/** Those that can be given with no path. */
export function environmentNames(env: Environment): string[] {
  return [...new Set([...ownFolders(env), join(siteFolder(env), "edf")].flatMap(namesIn))].sort();
}

const homeOf = (env: Environment): string => env.HOME || homedir();

const ownFolders = (env: Environment): string[] =>
  env.EDF_PATH ? env.EDF_PATH.split(":").filter(Boolean) : [join(homeOf(env), ".edf")];

const statOf = (path: string) => ifThere(() => statSync(path));

const isThere = (path: string): boolean => statOf(path) !== undefined;
const isFile = (path: string): boolean => statOf(path)?.isFile() === true;

function namesIn(folder: string): string[] {
  return (ifThere(() => readdirSync(folder)) ?? []).flatMap((name) => /^(.+)\.(toml|TOML)$/.exec(name)?.[1] ?? []);
}
