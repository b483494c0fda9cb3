/** Finding a root, and reading its files before it is one. */
import { closeSync, constants, lstatSync, openSync, readlinkSync, type Stats, statSync } from "node:fs";
import { basename, posix, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { ifThere, readInput } from "../../host/files.js";
import { visit } from "../runtime/launcher.js";
import { callerIdentity, type Identity, type Namespaces, openingSteps, ROOTFS } from "../runtime/namespaces.js";
import { lowerPlace } from "../runtime/overlay.js";
import { squashfsSteps, whyNoFuse } from "../runtime/squashfs.js";
import type { Settings } from "../settings.js";
import { openCatalogue } from "../store/catalogue.js";
import type { Root } from "./request.js";
import { type Stack, showingSteps, stackOf } from "./stack.js";

export type ImageRoot = Exclude<Root, { kind: "host" }>;

const MOST_LINKS = 40;

/** All that a start reads of an image, which is all that has to be unpacked to look at one without FUSE. */
const READ_AT_START = [
  ".qrmi/image.json",
  ...["rc", "rc.local", "environment", "fstab", "passwd", "group", "profile", "apt/apt.conf.d"].map(
    (name) => `etc/${name}`,
  ),
  ...["bin/sh", "bin/bash"],
];

/** A stored container's name, or the path of a squashfs file. */
export function findRoot(nameOrFile: string, settings: Settings): ImageRoot {
  const store = openCatalogue(settings);
  const isPath = nameOrFile.includes("/");
  const stored = isPath ? undefined : store.rootOf(nameOrFile);
  if (stored) return { kind: "folder", path: stored, name: nameOrFile };
  const entry = entryAt(statSync, nameOrFile);
  if (isPath && entry?.isDirectory()) return { kind: "folder", path: resolve(nameOrFile) };
  if (/^[a-z-]+:\/\//.test(nameOrFile))
    throw new QrmiError(
      "invalid_input",
      `${nameOrFile} has to be fetched first, by \`qrun container import\` or \`load\`.`,
    );
  if (isPath || entry?.isFile() || /\.(sqsh|squashfs|zfs)$/.test(nameOrFile))
    return { kind: "squashfs", path: resolve(nameOrFile), name: basename(nameOrFile) };
  return { kind: "folder", path: store.require(nameOrFile), name: nameOrFile };
}

/** Undefined too below a file, or in a closed folder. */
function entryAt(look: typeof lstatSync, path: string): Stats | undefined {
  return ifThere(() => look(path, { throwIfNoEntry: false }));
}

/** An image's files as a process inside would find them: no link leads out to the machine's. */
export class RootFiles {
  constructor(
    readonly folder: string,
    /** What errors call it. */
    readonly title: string,
    readonly close = (): void => {},
    /** If it lies on a template. */
    readonly stack?: Stack,
    /** If it is on a stage already, as its first lower layer. The start's launcher closes these. */
    readonly home?: Namespaces,
  ) {}

  /** The path with no link in it. Its end need not exist. */
  realPath(path: string): string {
    const rest = path.split("/");
    let found = "/";
    for (let links = 0, part = rest.shift(); part !== undefined; part = rest.shift()) {
      const next = posix.join(found, part);
      if (next === found || links > MOST_LINKS || !entryAt(lstatSync, this.folder + next)?.isSymbolicLink()) {
        found = next;
        continue;
      }
      const to = readlinkSync(this.folder + next);
      links++;
      rest.unshift(...to.split("/"));
      if (to.startsWith("/")) found = "/";
    }
    return found;
  }

  stat(path: string): Stats | undefined {
    return entryAt(lstatSync, `${this.folder}${this.realPath(path)}`);
  }

  /** Undefined unless it is a file that has something in it. */
  bytes(path: string): Buffer | undefined {
    const real = this.folder + this.realPath(path);
    const entry = entryAt(lstatSync, real);
    return entry?.isFile() && entry.size > 0 ? readInput(real) : undefined;
  }

  /** An image's files are in any encoding, and a stray byte in a comment is no reason to refuse one. */
  text(path: string): string | undefined {
    return this.bytes(path)?.toString();
  }
}

/** How a start will use the root. */
export interface RootUse {
  readonly writable: boolean;
  readonly owner: Identity;
  readonly isSuperuser: boolean;
}

/** Without `use`, it is only looked at. */
export async function openRoot(root: ImageRoot, settings: Settings, use?: RootUse): Promise<RootFiles> {
  const [path, caller] = [resolve(root.path), callerIdentity()];
  const title = root.kind === "folder" ? (root.name ?? path) : path;
  const stack = await stackOf(root, use?.writable ?? false, settings);
  const [only, second] = stack?.layers ?? [];
  if (only && !second && !stack?.container) return new RootFiles(only, title, undefined, stack);
  if (stack) {
    // What fuse-overlayfs mounts as uid 0 can be read only from within the namespace.
    const steps = [...openingSteps({ ...caller, uid: caller.uid || 1 }), ...showingSteps(stack, title, settings)];
    return visit(steps, title, (launcher) => filesAt(`${launcher}/root${ROOTFS}`, title, stack));
  }
  if (root.kind === "squashfs") return openSquashfs(path, settings, use);
  if (entryAt(statSync, `${path}/.`)) return new RootFiles(path, title);
  throw new QrmiError(
    "invalid_input",
    `${path} is not a folder that you can reach, so it cannot be a container's root.`,
  );
}

/** The open folder keeps a launcher's mount alive, even in no namespace, until it is closed. */
function filesAt(folder: string, title: string, stack?: Stack, home?: Namespaces): RootFiles {
  const fd = openSync(folder, constants.O_RDONLY | constants.O_DIRECTORY);
  return new RootFiles(`/proc/self/fd/${fd}`, title, () => closeSync(fd), stack, home);
}

/** A start mounts the file only once: its container is built in the namespaces that are made here. */
function openSquashfs(path: string, { env }: Settings, use: RootUse | undefined): RootFiles {
  const kept = whyNoFuse("squashfuse", env) ? undefined : use;
  const [owner, place] = [kept?.owner ?? callerIdentity(), lowerPlace(0)];
  const steps = [
    ...openingSteps(kept?.isSuperuser ? undefined : owner),
    ...squashfsSteps(path, place, { owner, env, only: READ_AT_START }),
  ];
  return visit(steps, path, (launcher) => {
    const pin = (name: string): number => openSync(`${launcher}/ns/${name}`, "r");
    const home = kept && (kept.isSuperuser ? ["mnt"] : ["user", "mnt"]).map(pin);
    return filesAt(`${launcher}/root${place}`, path, undefined, home);
  });
}
