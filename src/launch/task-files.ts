/** Where a task's payload and output are, when `qrun sample` runs in a container. */
import { existsSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import { isBind } from "../containers/runtime/mounts.js";
import { bindMount, type Mount, type StartRequest } from "../containers/start/request.js";
import { causeOf, QrmiError } from "../core/errors.js";
import { makeFolder } from "../host/files.js";

export interface Placed {
  /** As the container sees it. */
  readonly path: string;
  readonly mounts: readonly Mount[];
}

type View = Pick<StartRequest, "root" | "mounts" | "workdir">;

/**
 * A path that lies in one of the environment's mounts is taken there. Any other is the caller's, and is mounted: so
 * results never go to a layer in memory that ends with the container. A payload that the caller lacks is the image's.
 */
export function placeInContainer(given: string, role: "payload" | "output", view: View, cwd: string): Placed {
  if (/^s3:/i.test(given)) return { path: given, mounts: [] };
  const [inside, outside] = [resolve(view.workdir ?? cwd, given), resolve(cwd, given)];
  const covering = view.mounts?.findLast(({ target }) => `${inside}/`.startsWith(`${target}/`));
  if (covering && (role === "payload" || isBind(covering))) return { path: inside, mounts: [] };
  if (role === "payload" && !existsSync(outside)) return { path: given, mounts: [] };
  if (view.root.kind === "host" && !covering) return { path: outside, mounts: [] };
  try {
    if (role === "output") makeFolder(outside);
    // A pipe, as in /dev/stdin, is inherited and cannot be mounted.
    if (/^\/(dev|proc)\/(stdin|fd\/|self\/)/.test(outside)) return { path: outside, mounts: [] };
    return {
      path: outside,
      mounts: [bindMount(realpathSync(outside), outside, role === "payload" ? ["ro"] : [], given)],
    };
  } catch (error) {
    throw new QrmiError("output_failed", `cannot write to ${given}: ${causeOf(error)}.`);
  }
}
