import { lookup } from "node:dns/promises";
import { existsSync, mkdirSync, readdirSync, realpathSync, statSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { quote } from "../../src/core/text.js";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { PYTHON, Running } from "../support/processes.js";

/** How the cluster's processes see the machine. */
export interface View {
  /** The command line that runs a command there. It keeps its process id. */
  enter(cwd: string, command: string[]): string[];
  /** How the tests reach a path as it is there. */
  reach(path: string): string;
  close(): Promise<unknown>;
}

export const HOST_VIEW: View = { enter: (_, command) => command, reach: (path) => path, close: async () => {} };

/** The outermost folder above a path that other users cannot pass through. */
function closedAbove(path: string): string | undefined {
  const parent = dirname(path);
  if (parent === path) return undefined;
  return closedAbove(parent) ?? (statSync(parent).mode & 0o001 ? undefined : parent);
}

function neededByUsers() {
  const python = existsSync(PYTHON) ? [dirname(dirname(realpathSync(PYTHON)))] : [];
  const checkout = readdirSync(PACKAGE_ROOT).map((name) => join(PACKAGE_ROOT, name));
  return [...checkout.filter((path) => existsSync(path)), process.execPath, ...python];
}

/** Covers each closed folder with an open one that holds only these paths. */
function mountCommands(paths: string[], stage: string) {
  const bind = (from: string, to: string, isFolder: boolean) =>
    [
      `mkdir -p ${quote(isFolder ? to : dirname(to))}`,
      `test -e ${quote(to)} || touch ${quote(to)}`,
      `mount --rbind ${quote(from)} ${quote(to)}`,
    ].join("\n");
  const binds = paths.map((path, index) => ({ path, aside: `${stage}/${index}`, is: statSync(path).isDirectory() }));
  const closed = new Set(paths.flatMap((path) => closedAbove(path) ?? []));
  return [
    `mount -t tmpfs tmpfs ${quote(stage)}`,
    ...binds.map(({ path, aside, is }) => bind(path, aside, is)),
    ...[...closed].map((folder) => `mount -t tmpfs -o mode=755 tmpfs ${quote(folder)}`),
    ...binds.map(({ path, aside, is }) => bind(aside, path, is)),
  ];
}

const isFuseClosed = () => ((statSync("/dev/fuse", { throwIfNoEntry: false })?.mode ?? 0o6) & 0o6) !== 0o6;

/** Covers /dev/fuse with a node of the same device that all may open, as most machines have it. */
function fuseCommands(stage: string) {
  const node = quote(`${stage}/fuse`);
  return [`mknod -m 666 ${node} c 10 229`, `mount --bind ${node} /dev/fuse`];
}

/**
 * Users must reach the checkout and /dev/fuse, and Slurm listens on the address of the host's name. Where the machine
 * is not like that, the cluster gets namespaces that are, and the machine stays as it is. `commands` are run in them.
 */
export async function openView(folder: string, commands: string[] = []): Promise<View> {
  const hidden = neededByUsers().filter(closedAbove);
  const address = await lookup(hostname(), 4).catch(() => undefined);
  const isLoopback = address?.address === "127.0.0.1";
  if (hidden.length + commands.length === 0 && isLoopback && !isFuseClosed()) return HOST_VIEW;

  const stage = join(folder, "mounts");
  mkdirSync(stage);
  const script = [
    "set -e; umask 022",
    ...(isLoopback ? [] : ["hostname localhost"]),
    ...mountCommands(hidden, stage),
    ...(isFuseClosed() ? fuseCommands(stage) : []),
    ...commands,
    "echo ready; exec cat",
  ];
  const keeper = new Running("unshare", ["--mount", "--uts", "sh", "-c", script.join("\n")], "/", process.env);
  await keeper.printed(/^ready$/m);
  return {
    enter: (cwd, command) => [
      "nsenter",
      `--target=${keeper.child.pid}`,
      "--mount",
      "--uts",
      "env",
      "-C",
      cwd,
      ...command,
    ],
    reach: (path) => `/proc/${keeper.child.pid}/root${path}`,
    close: () => keeper.kill(),
  };
}
