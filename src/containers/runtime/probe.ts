import { spawnSync } from "node:child_process";
import { causeOf, QrmiError } from "../../core/errors.js";
import { launcherCommand } from "./launcher.js";
import { mountSteps } from "./mounts.js";
import { callerIdentity, openingSteps, pidNamespaceSteps, pivotSteps, ROOTFS } from "./namespaces.js";
import { within } from "./plan.js";

/** Makes a sandbox's namespaces, or only those of a plain start, for a moment. If that fails, this says why, and how to turn them on. */
export function whyNoNamespaces(which: "all" | "mount" = "all"): string | undefined {
  try {
    const { file, args } = launcherCommand([
      ...openingSteps(callerIdentity(), which === "all" ? ["net", "ipc", "uts"] : []),
      ...mountSteps({ source: "qrmi", target: ROOTFS, type: "tmpfs", options: [] }),
      within(ROOTFS),
      ...(which === "all" ? pidNamespaceSteps() : []),
      ...pivotSteps(),
    ]);
    const { status, signal, stderr, error } = spawnSync(file, args, { encoding: "utf8", env: {} });
    if (error) return `cannot run ${file}: ${causeOf(error)}.`;
    if (status === 0) return undefined;
    return stderr.trim().replace(/^qrun: /, "") || `${file} was ended by ${signal}.`;
  } catch (error) {
    if (error instanceof QrmiError) return error.message;
    throw error;
  }
}
