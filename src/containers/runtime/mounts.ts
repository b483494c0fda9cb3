/** Turns a line of fstab into the launcher's steps. */
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import type { Mount } from "../start/request.js";
import { type Step, step } from "./plan.js";

const [READ_ONLY, REMOUNT, BIND, MOVE, RECURSIVE] = [1, 32, 4096, 8192, 16384];

/** Each sets its bits, and its opposite clears them. */
const FLAGS: readonly (readonly [number, string, string?])[] = [
  [READ_ONLY, "ro", "rw"],
  [2, "nosuid", "suid"],
  [4, "nodev", "dev"],
  [8, "noexec", "exec"],
  [16, "sync", "async"],
  [REMOUNT, "remount"],
  [64, "mand", "nomand"],
  [128, "dirsync"],
  [1024, "noatime", "atime"],
  [2048, "nodiratime", "diratime"],
  [BIND, "bind"],
  [BIND | RECURSIVE, "rbind"],
  [MOVE, "x-move"],
  [MOVE, "move"],
  [1 << 21, "relatime", "norelatime"],
  [1 << 23, "iversion", "noiversion"],
  [1 << 24, "strictatime", "nostrictatime"],
  [1 << 25, "lazytime", "nolazytime"],
];

const PROPAGATIONS = new Map(
  ["unbindable", "private", "slave", "shared"].flatMap((name, index): [string, number][] => [
    [name, 1 << (17 + index)],
    [`r${name}`, (1 << (17 + index)) | RECURSIVE],
  ]),
);

const OURS =
  /^(x-create=(dir|file|auto)|x-detach|nofail|silent|loud|defaults|(no)?(auto|user)|users|owner|group|_netdev)$/;

const flagOf = (option: string) => FLAGS.find(([, on, off]) => option === on || option === off);

/** Whether this is one of the options that all types of mount take. */
export const isGeneralOption = (option: string): boolean =>
  flagOf(option) !== undefined || PROPAGATIONS.has(option) || OURS.test(option);

export const isBind = ({ options }: Mount): boolean => options.includes("bind") || options.includes("rbind");

export const placeOf = ({ origin }: Mount): string => (origin ? `${origin}: ` : "");

export function propagationStep(target: string, propagation: string): Step {
  const args = ["", target, "", 0, "", PROPAGATIONS.get(propagation) ?? 0, "none", 0];
  return step("mount", args, `cannot make the mount at ${target} ${propagation}`);
}

export const readOnlyStep = (target: string): Step =>
  step("restrict", [target, READ_ONLY], `cannot make ${target} read-only`);

export function checkMount(mount: Mount): void {
  const isPlain = isBind(mount) || mount.type === "none" || mount.type === "squashfs";
  const unknown = mount.options.find((each) => !isGeneralOption(each) && (isPlain || each.startsWith("x-create")));
  if (unknown === undefined) return;
  throw new QrmiError(
    "invalid_input",
    `${placeOf(mount)}unknown option "${unknown}" for the mount at ${mount.target}. The usual ones are ro, rw, bind, rbind, nofail, private and x-create=auto.`,
  );
}

/** `stubMode` is for a mount point that has to be made. */
export function mountSteps(mount: Mount, stubMode = 0o755): Step[] {
  checkMount(mount);
  const { target, options } = mount;
  const isOptional = options.includes("nofail");
  const reported = (name: string, args: Step["args"], failure: string, advice?: string): Step[] => [
    {
      name,
      args,
      failure: isOptional && options.includes("silent") ? "" : `${placeOf(mount)}${failure}`,
      advice,
      mode: isOptional ? "may" : "must",
    },
  ];
  if (options.includes("x-detach")) return reported("detach", [target], `cannot unmount ${target}`);

  const flags = options.reduce((all, option) => {
    const [bits = 0, on] = flagOf(option) ?? [];
    return option === on ? all | bits : all & ~bits;
  }, 0);
  const isPath = flags & (BIND | MOVE) && !(flags & REMOUNT);
  const onlyPropagates = mount.type === "none" && !(flags & (BIND | MOVE | REMOUNT));
  const source = isPath ? resolve(mount.source) : onlyPropagates ? "" : mount.source;
  const data = options.filter((option) => !isGeneralOption(option)).join(",");
  const propagation = PROPAGATIONS.get(options.findLast((option) => PROPAGATIONS.has(option)) ?? "") ?? 0;
  const creation = options.findLast((option) => option.startsWith("x-create="))?.split("=")[1] ?? "none";
  const args = [source, target, mount.type, flags, data, propagation, creation, stubMode];
  const advice = isPath && creation === "none" ? "If the container lacks that path, add x-create=auto." : undefined;
  return reported("mount", args, `cannot mount ${isPath ? source : mount.type} at ${target}`, advice);
}
