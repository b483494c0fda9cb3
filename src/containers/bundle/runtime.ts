/** The part of QRMI that a bundle carries. It is the very code of `start`, on its own Node, so the two cannot differ. */
import { cpSync, existsSync, mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { DEBIAN_NODE_MODULES, isDebiansNode, PACKAGE_ROOT } from "../../host/package.js";
import { dropIns } from "../conf-files.js";
import { outputOf } from "../image/program.js";
import type { Work } from "../image/work.js";
import { launcherPath } from "../runtime/launcher.js";
import type { Settings } from "../settings.js";
import { isOutOfSpace } from "../store/faults.js";
import { MANIFEST, type Manifest, SITE_FOLDER, USER_FOLDER } from "./manifest.js";
import { copyPortably, librariesOf } from "./portable.js";

const ADDON = "native/build/addon.node";
const OWN_FILES = [
  "package.json",
  "dist/qrun/bundled.js",
  "dist/src/containers/hooks/run-hooks.js",
  "dist/src/containers/hooks/enroot-mount.js",
  "src/containers/hooks/library",
  "native/build/qrmi-launcher",
  ADDON,
];
const DROP_INS = { "environ.d": ".env", "mounts.d": ".fstab", "hooks.d": ".sh" };
/** Those that shape a start. Paths are of this machine, and a proxy may hold a password. */
const SWITCH = /^ENROOT_(LOGIN_SHELL|ROOTFS_WRITABLE|REMAP_ROOT|MOUNT_HOME|RESTRICT_DEV|UNSHARE_\w+|ALLOW_SUPERUSER)$/;

/** `extras` are more of the package's files. */
export async function writeRuntime(
  folder: string,
  manifest: Manifest,
  extras: readonly string[],
  work: Work,
): Promise<void> {
  const { settings } = work;
  launcherPath();
  mkdirSync(folder);
  await copyNode(join(folder, "node"), work);
  const filter = (path: string): boolean => basename(path) !== "__pycache__";
  for (const path of [...OWN_FILES, ...extras])
    cpSync(join(PACKAGE_ROOT, path), join(folder, path), { recursive: true, dereference: true, filter });

  copyDropIns(settings.sysconfPath, join(folder, SITE_FOLDER));
  if (manifest.hasUsersSettings) {
    copyDropIns(settings.configPath, join(folder, USER_FOLDER));
    writeFileSync(join(folder, SITE_FOLDER, "enroot.conf"), switchesOf(settings));
  }
  writeFileSync(join(folder, MANIFEST), `${JSON.stringify(manifest, null, 2)}\n`);
}

async function copyNode(folder: string, work: Work): Promise<void> {
  const advice = "Set ENROOT_BUNDLE_NODE to the `node` of an official build, of version 20.19 or newer.";
  const node = work.settings.bundleNode ?? process.execPath;
  if (work.settings.bundleNode) {
    const version = await outputOf([node, "--version"], work).then(({ stdout }) => stdout, causeOf);
    const [, major = 0, minor = 0] = /^v(\d+)\.(\d+)/.exec(version) ?? [];
    if (!existsSync(node) || +major * 100 + +minor < 2019)
      throw new QrmiError("invalid_config", `${node} is not the path of such a Node. ${advice}`);
  }
  const libraries = new Map([
    ...(await librariesOf(join(PACKAGE_ROOT, ADDON), work)),
    ...(await librariesOf(node, work)),
  ]);
  if (isDebiansNode(libraries.values()))
    throw new QrmiError("invalid_config", `${node} needs ${DEBIAN_NODE_MODULES}, so it cannot be bundled. ${advice}`);
  copyPortably(realpathSync(node), libraries, folder);
}

/** These alone: the credentials lie beside them. */
function copyDropIns(from: string, to: string): void {
  mkdirSync(to);
  for (const [name, suffix] of Object.entries(DROP_INS)) {
    for (const path of dropIns(join(from, name), suffix)) {
      try {
        cpSync(path, join(to, name, basename(path)), { dereference: true });
      } catch (error) {
        throw isOutOfSpace(error) ? error : new QrmiError("invalid_config", `cannot read ${path}: ${causeOf(error)}.`);
      }
    }
  }
}

function switchesOf({ variables }: Settings): string {
  const switches = Object.entries(variables).filter(([name]) => SWITCH.test(name));
  return switches.map(([name, value]) => `${name} ${value || "n"}\n`).join("");
}
