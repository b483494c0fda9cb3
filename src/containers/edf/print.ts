import { stringify } from "smol-toml";
import type { Variables } from "../start/request.js";
import type { Definition, Resolved } from "./definition.js";
import { escaped } from "./expand.js";
import type { ImageSource } from "./image-source.js";
import { formatMount } from "./mount-list.js";

/** An environment with its bases, defaults, variables and relative paths filled in, under the keys of its file. */
export function flatten({ entrypoint, writable }: Definition, image: ImageSource | undefined, resolved: Resolved) {
  const { workdir = "", mounts, env, annotations } = resolved;
  return { image: image?.name ?? "", workdir, entrypoint, writable, mounts: mounts.map(formatMount), env, annotations };
}

/** A file that gives the same environment again. */
export function toToml(flat: ReturnType<typeof flatten>): string {
  const all = (table: Variables): Variables =>
    Object.fromEntries(Object.entries(table).map(([name, value]) => [name, escaped(value)]));
  return stringify({
    ...flat,
    image: escaped(flat.image),
    workdir: escaped(flat.workdir),
    mounts: flat.mounts.map(escaped),
    env: all(flat.env),
    annotations: all(flat.annotations),
  }).trimEnd();
}
