/** The part of a plan that comes after the hooks, which may add mounts and variables. */
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import type { Environment } from "../../host/settings.js";
import { isBind, mountSteps, placeOf } from "../runtime/mounts.js";
import { type Identity, pidNamespaceSteps, ROOTFS, STAGE } from "../runtime/namespaces.js";
import { type Step, step, within } from "../runtime/plan.js";
import { squashfsSteps } from "../runtime/squashfs.js";
import { bindMount, type Changes, type Mount, type Variables } from "./request.js";
import { asEntries, layered } from "./variables.js";

/** The name of the process that holds a shared container. */
export const KEEPER = "qrmi-keeper";

/** Plain data, since it reaches the hooks' process as JSON. */
export interface Remainder {
  readonly owner: Identity;
  readonly stubMode: number;
  readonly mounts: readonly Mount[];
  readonly hasPidNamespace: boolean;
  /** From the last mount to the dropping of privileges. */
  readonly sealing: readonly Step[];
  readonly variables: Variables;
  /** With none, the process becomes a keeper. */
  readonly command: readonly Step[] | undefined;
}

export const environmentStep = (variables: Variables): Step =>
  step("environment", asEntries(variables), "cannot set the environment");

/** The launcher's own error could not tell a missing source from a missing target. */
function checkSource(mount: Mount): void {
  const source = resolve(mount.source);
  if (!isBind(mount) || source.startsWith(STAGE) || mount.options.some((each) => /^(nofail|remount)$/.test(each)))
    return;
  try {
    statSync(source);
  } catch (error) {
    throw new QrmiError("invalid_input", `${placeOf(mount)}cannot mount ${source}: ${causeOf(error)}.`);
  }
}

/** Each squashfs file is served on the stage first, and then bound like any folder. */
export function mountingSteps(
  mounts: readonly Mount[],
  { owner, stubMode }: Pick<Remainder, "owner" | "stubMode">,
  env: Environment,
  batch: string,
): { serving: Step[]; mounting: Step[] } {
  const serving: Step[] = [];
  const mounting = mounts.flatMap((mount, index) => {
    checkSource(mount);
    if (mount.type !== "squashfs") return mountSteps(mount, stubMode);
    const place = `${STAGE}/${batch}-${index}`;
    try {
      serving.push(within("/"), ...squashfsSteps(mount.source, place, { owner, env }), within(ROOTFS));
    } catch (error) {
      if (!(error instanceof QrmiError)) throw error;
      if (mount.options.includes("nofail")) return [];
      throw new QrmiError(error.code, `${placeOf(mount)}${error.message}`);
    }
    return mountSteps(bindMount(place, mount.target, [...mount.options, "ro"], mount.origin), stubMode);
  });
  return { serving, mounting };
}

export function finishingSteps(rest: Remainder, env: Environment, fromHooks: Changes = {}): Step[] {
  const { serving, mounting } = mountingSteps(rest.mounts, rest, env, "late");
  const note = JSON.stringify(Object.entries(fromHooks));
  return [
    // The daemons stay outside a PID namespace, whose end would kill them while their files are still in use.
    ...serving,
    ...(rest.hasPidNamespace ? pidNamespaceSteps() : []),
    ...mounting,
    ...rest.sealing,
    ...(rest.command
      ? [environmentStep(layered(rest.variables, fromHooks)), ...rest.command]
      : [step("hold", [KEEPER, note], "cannot keep the container")]),
  ];
}
