/** The container that a job's flags ask for. It is read at submission, and the job carries it to its nodes. */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { checkDefinition, type Definition, EMPTY, imageOf } from "../../containers/edf/definition.js";
import { escaped, hasVariables, type Text } from "../../containers/edf/expand.js";
import { loadDefinition } from "../../containers/edf/load.js";
import { formatMount, parseMounts } from "../../containers/edf/mount-list.js";
import { isOn } from "../../containers/settings.js";
import type { Namespace } from "../../containers/start/request.js";
import { splitVariable } from "../../containers/start/variables.js";
import { parseVenv } from "../../containers/venv/use.js";
import { invalid } from "../../core/errors.js";
import type { Environment } from "../../host/settings.js";
import { NAME_MODES, type Wish } from "./carried.js";

const VALUED = ["image", "mounts", "name", "workdir", "save", "env", "unshare"];
const SWITCHES = ["mount-home", "remap-root", "entrypoint", "writable"];
const UNSHARED: readonly Namespace[] = ["net", "ipc", "uts"];

/** Each of pyxis's flags has a variable, which the flag beats. */
function flagsInVariables(env: Environment): string[] {
  const value = (name: string): string | undefined => env[`PYXIS_CONTAINER_${name.toUpperCase().replace("-", "_")}`];
  const isSet = (text: string): boolean => isOn(text) && text !== "0";
  return [
    ...VALUED.flatMap((name) => (value(name) ? `container-${name}=${value(name)}` : [])),
    ...SWITCHES.flatMap((name) => (value(name) ? `${isSet(value(name) ?? "") ? "" : "no-"}container-${name}` : [])),
    ...(isSet(value("readonly") ?? "") ? ["container-readonly"] : []),
  ];
}

/** The values of each flag, in order. A switch's are "y" and "n". */
function byName(flags: readonly string[]): Map<string, string[]> {
  const values = new Map<string, string[]>();
  for (const flag of flags) {
    const [written, value] = splitVariable(flag.replace(/^container-readonly$/, "no-container-writable"));
    if (flag.includes("=") && value === "") throw invalid(`--${written} needs a value.`);
    const name = written.replace(/^(no-)?container-/, "");
    values.set(name, [...(values.get(name) ?? []), value || (written.startsWith("no-") ? "n" : "y")]);
  }
  return values;
}

/**
 * `flags` are as typed, less their dashes: "container-image=alpine". A step that names no environment or image adds to
 * the container of its `job`.
 */
export function readWish(
  flags: readonly string[],
  env: Environment,
  cwd: string,
  { hasPyxisFlags, job }: { readonly hasPyxisFlags: boolean; readonly job: Wish | undefined },
): Wish {
  const [typed, variables] = [byName(flags), hasPyxisFlags ? flagsInVariables(env) : []];
  // The job has had its say on the variables that it saw, and a typed environment beats a variable's image.
  const isNew = (each: string): boolean => !job?.variables.includes(each);
  const inForce = (each: string): boolean => !(typed.has("environment") && /^container-(image|name)=/.test(each));
  const given = (keep: (each: string) => boolean) =>
    new Map([...byName(variables.filter(inForce).filter(keep)), ...typed]);
  const outer = ["environment", "image"].some((name) => given(isNew).has(name)) ? undefined : job;
  const values = given((each) => !outer || isNew(each));
  const last = (name: string): string | undefined => values.get(name)?.at(-1);
  const list = (name: string): string[] => (values.get(name) ?? []).flatMap((each) => each.split(",")).filter(Boolean);
  const flag = (name: string): boolean | undefined => (values.has(name) ? last(name) === "y" : undefined);
  const text = (name: string, value = last(name)): Text | undefined =>
    value === undefined ? undefined : { value: escaped(value), origin: `--container-${name}` };

  const [environment, venv, save] = [last("environment"), last("venv"), last("save")];
  const file = environment === undefined ? undefined : loadDefinition(environment, env, cwd);
  // sbatch reads its options twice.
  const mounts = (values.get("mounts") ?? [])
    .filter((each, at, all) => all.lastIndexOf(each) === at)
    .flatMap((each) => parseMounts(each, cwd, "--container-mounts").map(formatMount));
  const base = file ?? outer?.definition ?? { ...EMPTY, cwd, entrypoint: false };
  const workdir = last("workdir")?.replace(/^\.\.?(?=\/|$)/, (dots) => resolve(cwd, dots));
  const definition: Definition = {
    ...base,
    image: text("image") ?? base.image,
    workdir: text("workdir", workdir) ?? base.workdir,
    mounts: [...base.mounts, ...mounts.flatMap((each) => text("mounts", each) ?? [])],
    entrypoint: flag("entrypoint") ?? base.entrypoint,
  };
  checkDefinition(definition);

  const named = nameOf(last("name")) ?? outer?.named;
  const hasImage = Boolean(named || definition.image?.value);
  const needy = [...values.keys()].find((name) => !/^(environment|venv|mounts|workdir|env|unshare)$/.test(name));
  if (!hasImage && (needy || !(file || venv || outer)))
    throw invalid(
      `--container-${needy ?? [...values.keys()][0]} needs --container-image, --container-name or an --environment with an image.`,
    );
  if (save?.endsWith("/")) throw invalid(`--container-save=${save} must name a file, not a folder.`);
  const unknown = list("unshare").find((name) => !UNSHARED.some((each) => each === name));
  if (unknown) throw invalid(`--container-unshare has "${unknown}". Choose from: ${UNSHARED.join(", ")}.`);

  return {
    version: 1,
    definition,
    isPyxis: outer?.isPyxis ?? (!file && hasImage),
    followsTag: outer?.followsTag ?? values.has("image"),
    venv: venv === undefined ? outer?.venv : parseVenv(venv, cwd),
    named,
    save: save ? resolve(cwd, save) : outer?.save,
    writable: flag("writable") ?? file?.writable ?? outer?.writable,
    mountHome: flag("mount-home") ?? outer?.mountHome,
    remapRoot: flag("remap-root") ?? outer?.remapRoot,
    namespaces: UNSHARED.filter((name) => list("unshare").includes(name) || outer?.namespaces.includes(name)),
    kept: [...(outer?.kept ?? []), ...list("env")],
    variables,
  };
}

/** These may yet be made by an earlier job, or be only on the nodes, so they are no reason to refuse. */
export function absentFiles({ definition, venv }: Wish): string[] {
  const image = definition.image && !hasVariables(definition.image) ? imageOf(definition, {}) : undefined;
  return [image?.kind === "path" ? image.name : undefined, venv?.file].flatMap((path) =>
    path && !existsSync(path) ? path : [],
  );
}

function nameOf(text: string | undefined): Wish["named"] {
  if (text === undefined) return undefined;
  const [, name = "", written = "auto"] = /^([^:]*)(?::(.*))?$/s.exec(text) ?? [];
  const mode = NAME_MODES.find((each) => each === written);
  if (mode && /^[^/\p{Cc}]{1,200}$/u.test(name)) return { name, mode };
  throw invalid(
    `--container-name=${text}: write NAME or NAME:MODE, with no "/". The modes are ${NAME_MODES.join(", ")}.`,
  );
}
