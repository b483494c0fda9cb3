/** Shows the job's own cgroup at the top of /sys/fs/cgroup, where Java, Go and OpenMP look for their limits. */
import { existsSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { mountSteps } from "../runtime/mounts.js";
import { unshare } from "../runtime/namespaces.js";
import { quietly, type Step } from "../runtime/plan.js";
import { unescaped } from "../start/fstab.js";
import type { Mount } from "../start/request.js";

/** From the texts of /proc/self/cgroup and /proc/self/mountinfo. */
export function cgroupMounts(memberships: string, mountInfo: string): Mount[] {
  const own = [...memberships.matchAll(/^\d+:([^:\n]*):(.*)$/gm)];
  const hierarchies = mountInfo.matchAll(/^\S+ \S+ \S+ (\S+) (\/sys\/\S+) .* - (cgroup2?) \S+ (\S+)$/gm);
  return [...hierarchies].flatMap(([, top = "", point = "", type, options = ""]) => {
    const isOurs = (controllers = ""): boolean =>
      type === "cgroup2" ? controllers === "" : options.split(",").includes(controllers.split(",")[0] ?? "");
    const path = own.find(([, controllers]) => isOurs(controllers))?.[2];
    const below = path === undefined ? "" : posix.relative(unescaped(top), path);
    if (below === "" || below.startsWith("..")) return [];
    const target = unescaped(point);
    return { source: `${target}/${below}`, target, type: "none", options: ["bind", "ro", "nofail", "silent"] };
  });
}

export function cgroupSteps(): Step[] {
  if (!existsSync("/proc/self/cgroup")) return [];
  const mounts = cgroupMounts(readFileSync("/proc/self/cgroup", "utf8"), readFileSync("/proc/self/mountinfo", "utf8"));
  return [...mounts.flatMap((mount) => mountSteps(mount)), quietly(unshare("cgroup"))];
}
