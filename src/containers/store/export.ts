import { createWriteStream, realpathSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { findProgram } from "../../host/programs.js";
import { type OutputOptions, writeOutput } from "../image/output.js";
import { outputOf } from "../image/program.js";
import { ownersView, squashFolder, type View } from "../image/squashfs/from-folder.js";
import { findSquasher, fixedTimes } from "../image/squashfs/squasher.js";
import { withTempFolder } from "../image/temp-folder.js";
import type { Work } from "../image/work.js";
import { launcherCommand } from "../runtime/launcher.js";
import { mountSteps } from "../runtime/mounts.js";
import { execStep, openingSteps, ROOTFS } from "../runtime/namespaces.js";
import { step, within } from "../runtime/plan.js";
import { type Stack, showingSteps, stackOfContainer } from "../start/stack.js";
import { mayBeUnmounted, openCatalogue } from "./catalogue.js";
import { overlayAt } from "./overlay/container.js";
import { withOwnTemplate } from "./overlay/overlay-store.js";
import { volumeMounts } from "./overlay/volumes.js";
import { isRemote, pushContainer } from "./zfs/remote.js";
import { ZfsStore } from "./zfs/zfs-store.js";

/** What enroot and a bundle keep in a root for themselves. */
const PRIVATE = [".lock", ".enroot"];

export interface ExportOptions extends OutputOptions {
  /** By default the output's name decides. */
  readonly format?: "squashfs" | "zfs" | undefined;
}

/** Gives the file's path, or the URI that it was pushed to. */
export async function exportContainer(name: string, options: ExportOptions, work: Work): Promise<string> {
  const root = openCatalogue(work.settings).require(name);
  const isNamedZfs = isRemote(options.output ?? "") || options.output?.endsWith(".zfs");
  const { format = isNamedZfs ? "zfs" : "squashfs", output = `${name}.${format === "zfs" ? "zfs" : "sqsh"}` } = options;
  if (format === "squashfs" && isNamedZfs)
    throw new QrmiError("invalid_input", `${output} is a name for a ZFS stream, and --format is squashfs.`);
  if (isRemote(output)) return pushContainer(name, output, options.force ?? work.settings.forceOverride, work);
  if (format === "squashfs") return writeOutput(output, options, work, (draft) => squashRoot(root, draft, work));
  const send = await (await ZfsStore.open(work)).sender(name);
  work.onProgress?.(`writing ${output}`);
  return writeOutput(output, options, work, (draft) => send(createWriteStream(draft)));
}

/** Packs a root's folder, or a container of the overlay store. */
export async function squashRoot(folder: string, file: string, work: Work): Promise<void> {
  if (mayBeUnmounted(folder, work.settings)) await (await ZfsStore.open(work)).mount(basename(folder));
  // Root's shared copy has not all of the image's modes.
  const container = overlayAt(folder) && (await withOwnTemplate(folder, work));
  if (container) return squashStack(stackOfContainer(container), folder, file, work);
  return squashView(await ownersView(realpathSync(folder), work), file, [], work);
}

export function squashStack(stack: Stack, title: string, file: string, work: Work): Promise<void> {
  const { container, layers } = stack;
  const showing = [
    step("die-with-parent", [process.pid], "qrun has ended"),
    ...openingSteps({ uid: 0, gid: 0 }),
    ...showingSteps(stack, title, work.settings),
    within(ROOTFS),
    ...(container ? volumeMounts(container) : []).flatMap((mount) => mountSteps(mount)),
  ];
  const view: View = {
    root: ROOTFS,
    within([name = "", ...args]) {
      const launch = launcherCommand([...showing, execStep([findProgram(name, work.settings.env) ?? name, ...args])]);
      return [launch.file, ...launch.args];
    },
  };
  // The layer in memory has the last word on the root itself.
  const { mode } = statSync(container ? join(container.folder, "changes") : (layers[0] ?? ""));
  return squashView(view, file, ["-root-mode", (mode & 0o7777).toString(8)], work);
}

async function squashView(view: View, file: string, options: readonly string[], work: Work): Promise<void> {
  const squasher = await findSquasher(work);
  const leftOut = [...PRIVATE, ...(await stubsIn(view, work))];
  await withTempFolder(work, async (temp) => {
    // As patterns, since mksquashfs takes a plain name to mean an inode, with all its hard links.
    const patterns = leftOut.map((path) => `${path.replace(/[^\w/.\u0080-\uffff]/g, "\\$&")}\n`);
    writeFileSync(join(temp, "left-out"), patterns.join(""));
    const extra = [...options, ...fixedTimes(work), "-wildcards", "-ef", join(temp, "left-out")];
    await squashFolder(view, file, squasher, extra, work);
  });
}

/** The mount points that starts have made: empty files of mode 0000, and folders of that mode with only such inside. */
async function stubsIn({ root, within }: View, work: Work): Promise<string[]> {
  const isStub = ["-perm", "0000", "(", "-type", "d", "-o", "-type", "f", "-empty", ")"];
  const find = async (start: string[], test: string[]): Promise<string[]> =>
    (await outputOf(within(["find", ...start, ...test, "-print0"]), work)).stdout.split("\0").filter(Boolean);
  const candidates = await find([root, "-mindepth", "1"], isStub);
  const content = candidates.length > 0 ? await find(candidates, ["!", "(", ...isStub, ")"]) : [];
  return candidates
    .filter((path) => !path.includes("\n") && !content.some((each) => each.startsWith(`${path}/`)))
    .map((path) => path.slice(root.length + 1));
}
