/** Finding a root, and reading its files before it is one. */
import { closeSync, constants, lstatSync, openSync, readlinkSync, type Stats, statSync } from "node:fs";
import { basename, posix, resolve } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { readInput } from "../../host/files.js";
import { launcherCommand } from "../runtime/launcher.js";
import { callerIdentity, openingSteps, ROOTFS, STAGE } from "../runtime/namespaces.js";
import { type Step, step } from "../runtime/plan.js";
import { squashfsSteps } from "../runtime/squashfs.js";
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

function entryAt(look: typeof lstatSync, path: string): Stats | undefined {
  try {
    return look(path, { throwIfNoEntry: false });
  } catch {
    // Below a file, or in a closed folder.
    return undefined;
  }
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

/** `isWritten` says whether the command may write to it. */
export async function openRoot(root: ImageRoot, settings: Settings, isWritten = false): Promise<RootFiles> {
  const [path, owner] = [resolve(root.path), callerIdentity()];
  const title = root.kind === "folder" ? (root.name ?? path) : path;
  const stack = await stackOf(root, isWritten, settings);
  const [only, second] = stack?.layers ?? [];
  if (only && !second && !stack?.container) return new RootFiles(only, title, undefined, stack);
  if (stack) return openMounted(showingSteps(stack, title, settings), ROOTFS, title, settings, stack);
  if (root.kind === "squashfs") {
    const place = `${STAGE}/image`;
    return openMounted(
      squashfsSteps(path, place, { owner, env: settings.env, only: READ_AT_START }),
      place,
      title,
      settings,
    );
  }
  if (entryAt(statSync, `${path}/.`)) return new RootFiles(path, title);
  throw new QrmiError(
    "invalid_input",
    `${path} is not a folder that you can reach, so it cannot be a container's root.`,
  );
}

/** A launcher mounts it at `place`, and ends. The open folder keeps that mount alive, in no namespace, until it is closed. */
function openMounted(
  mounting: Step[],
  place: string,
  path: string,
  { env }: Settings,
  stack?: Stack,
): Promise<RootFiles> {
  const { uid, gid } = callerIdentity();
  const { file, args } = launcherCommand([
    // What fuse-overlayfs mounts as uid 0 can be read only from within the namespace.
    ...openingSteps({ uid: stack ? uid || 1 : uid, gid }),
    ...mounting,
    step("pause", [], "cannot report the mount"),
  ]);
  const child = process.getBuiltinModule("node:child_process").spawn(file, args, { env });
  return new Promise((done, fail) => {
    let [said, fd] = ["", -1];
    child.stderr.on("data", (text) => (said += text));
    child.stdin.on("error", () => {});
    child.stdout.once("data", () => {
      try {
        fd = openSync(`/proc/${child.pid}/root${place}`, constants.O_RDONLY | constants.O_DIRECTORY);
      } catch (error) {
        said += `cannot read ${path}: ${causeOf(error)}.`;
      }
      child.stdin.end();
    });
    child.on("error", (error) => (said += `cannot run ${file}: ${causeOf(error)}.`));
    child.on("close", () => {
      if (fd >= 0) return done(new RootFiles(`/proc/self/fd/${fd}`, path, () => closeSync(fd), stack));
      fail(new QrmiError("containers_unavailable", said.trim().replace(/^qrun: /gm, "")));
    });
  });
}
