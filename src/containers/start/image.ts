/** What an image's own files say of how to run it. */
import { constants, mkdirSync } from "node:fs";
import { mayAccess } from "../../host/programs.js";
import type { Environment } from "../../host/settings.js";
import { type ImageRecord, parseImageRecord, RECORD_PATH } from "../image/record.js";
import { ROOTFS } from "../runtime/namespaces.js";
import type { Settings } from "../settings.js";
import type { OverlayContainer } from "../store/overlay/container.js";
import { volumeFolder } from "../store/overlay/volumes.js";
import { parseFstab } from "./fstab.js";
import { type Mount, type Root, tmpfsMount, type Variables } from "./request.js";
import { openRoot, type RootFiles } from "./root.js";
import { parseVariables, splitVariable } from "./variables.js";

export function recordOf(files: RootFiles): ImageRecord | undefined {
  const text = files.text(RECORD_PATH);
  return text === undefined ? undefined : parseImageRecord(text, files.title);
}

/** The image's own variables, for a caller that builds on them. */
export async function imageEnvironment(root: Root, settings: Settings): Promise<Variables> {
  if (root.kind === "host") return {};
  const files = await openRoot(root, settings);
  try {
    return variablesOf(files, recordOf(files), settings.env);
  } finally {
    files.close();
  }
}

/** The file cannot hold every value, so the record speaks for each variable whose line is as import wrote it. */
export function variablesOf(files: RootFiles, record: ImageRecord | undefined, env: Environment): Variables {
  const text = files.text("/etc/environment") ?? "";
  const variables = parseVariables(text, env);
  if (!record) return variables;
  const [now, imported] = [parseVariables(text), parseVariables(record.generated.environment)];
  const untouched = record.env.map(splitVariable).filter(([name]) => name && now[name] === imported[name]);
  return { ...variables, ...Object.fromEntries(untouched) };
}

/** An image's volumes are binds of its own folders. In a stored root that the user may write to, they persist. */
export function imageMounts(files: RootFiles, isStored: boolean, env: Environment): Mount[] {
  // An image made from a whole machine lists that machine's disks.
  const text = files.text("/etc/fstab")?.replace(/^[ \t]*((PART)?(UUID|LABEL)=|\S+\s+(\/|none|swap)\s).*/gm, "") ?? "";
  return parseFstab(text, `/etc/fstab of ${files.title}`, { ...env, ENROOT_ROOTFS: ROOTFS }).map((mount) => {
    if (!mount.source.startsWith(`${ROOTFS}/`)) return mount;
    const inside = files.realPath(mount.source.slice(ROOTFS.length));
    const { container } = files.stack ?? {};
    if (container) return overlayVolume(mount, inside, container, files);
    // enroot's import leaves out the folder of a volume that no layer has.
    if (!files.stat(inside) && !(isStored && madeFolder(files.folder + inside)))
      return tmpfsMount(mount.target, ["nosuid", "nodev"], mount.origin);
    const persists = isStored && mayAccess(files.folder + inside, constants.W_OK);
    return { ...mount, source: (persists ? files.folder : ROOTFS) + inside };
  });
}

/** Only a writable bind of a folder onto itself is a volume. */
function overlayVolume(mount: Mount, inside: string, container: OverlayContainer, files: RootFiles): Mount {
  const found = files.stat(inside);
  const isVolume = files.realPath(mount.target) === inside && !mount.options.includes("ro") && !found?.isFile();
  if (found && !isVolume) return { ...mount, source: ROOTFS + inside };
  const content = found && files.folder.replace("/proc/self", `/proc/${process.pid}`) + inside;
  return { ...mount, source: volumeFolder(container, inside, content) };
}

function madeFolder(path: string): boolean {
  try {
    mkdirSync(path, { recursive: true });
    return true;
  } catch {
    return false;
  }
}
