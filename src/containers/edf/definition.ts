/** What an environment's files say together, and what that comes to once the variables are known. */
import { isAbsolute, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import type { Environment } from "../../host/settings.js";
import type { Mount, Variables } from "../start/request.js";
import { expand, hasVariables, type Lookup, lookupIn, type Text } from "./expand.js";
import { type ImageSource, imageSource } from "./image-source.js";
import type { Layer } from "./layer.js";
import { parseMounts } from "./mount-list.js";

/** Plain JSON, so that a job can carry it to its nodes. */
export interface Definition extends Omit<Layer, "bases"> {
  readonly entrypoint: boolean;
  readonly writable: boolean;
  /** Where relative paths start. */
  readonly cwd: string;
}

/** The machine's own files, and nothing more. */
export const EMPTY: Omit<Definition, "cwd"> = {
  mounts: [],
  env: {},
  annotations: {},
  entrypoint: true,
  writable: false,
};

export interface Resolved {
  readonly workdir: string | undefined;
  readonly mounts: readonly Mount[];
  /** An empty value unsets. */
  readonly env: Variables;
  readonly annotations: Variables;
}

/** Undefined for an environment that runs on the host's own files. */
export function imageOf({ image, cwd }: Definition, host: Environment): ImageSource | undefined {
  // NVIDIA's registry has a user of this name.
  const name = image && expand(image, lookupIn(host, { oauthtoken: "$oauthtoken" }));
  return name ? imageSource(name, cwd, image?.origin) : undefined;
}

export function needsImageVariables({ workdir, mounts, env, annotations }: Definition): boolean {
  return [...(workdir ? [workdir] : []), ...mounts, ...Object.values(env), ...Object.values(annotations)].some(
    hasVariables,
  );
}

export function resolveDefinition(definition: Definition, host: Environment, image: Variables): Resolved {
  const { workdir, mounts, env, annotations, cwd } = definition;
  const lookup = lookupIn(image, host);
  const all = (table: Readonly<Record<string, Text>>): Variables =>
    Object.fromEntries(Object.entries(table).map(([name, text]) => [name, expand(text, lookup)]));
  return {
    workdir: workdir && workdirOf(workdir, lookup, cwd),
    mounts: mounts.flatMap((text) => parseMounts(expand(text, lookup), cwd, text.origin)),
    env: all(env),
    annotations: all(annotations),
  };
}

/** Throws for what is wrong whatever the variables will be. */
export function checkDefinition(definition: Definition): void {
  const fixed = (text: Text | undefined): Text | undefined => (text && !hasVariables(text) ? text : undefined);
  const { image, workdir, mounts } = definition;
  const known = { ...definition, image: fixed(image), workdir: fixed(workdir), mounts: mounts.filter(fixed) };
  imageOf(known, {});
  resolveDefinition({ ...known, env: {}, annotations: {} }, {}, {});
}

function workdirOf(text: Text, lookup: Lookup, cwd: string): string | undefined {
  const path = expand(text, lookup);
  if (path === "") return undefined;
  if (isAbsolute(path) || /^\.\.?(\/|$)/.test(path)) return resolve(cwd, path);
  throw new QrmiError("invalid_input", `${text.origin}: workdir must begin with / or ./, and is "${path}".`);
}
