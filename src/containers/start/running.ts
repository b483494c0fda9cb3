/** The caller's running containers, as /proc shows them. */
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { ifThere } from "../../host/files.js";
import { KEEPER } from "./finish.js";
import { type Label, labelIn } from "./label.js";

const LAUNCHER = "qrmi-launcher";

export interface Process {
  readonly pid: number;
  readonly name: string;
  readonly state: string;
  readonly parent: number;
  /** In clock ticks since the machine's start. */
  readonly started: number;
}

export interface Running extends Label {
  /** The oldest of its commands, or its keeper if there is none. */
  readonly pid: number;
  readonly keeper: number | undefined;
  /** Oldest first, without the runtime's own. */
  readonly processes: readonly Process[];
}

export function processAt(folder: string): Process | undefined {
  const [, pid, name = "", rest = ""] =
    /^(\d+) \((.*)\) (.*)/s.exec(ifThere(() => readFileSync(`${folder}/stat`, "utf8")) ?? "") ?? [];
  const fields = rest.split(" ");
  return pid === undefined
    ? undefined
    : { pid: +pid, name, state: fields[0] ?? "", parent: Number(fields[1]), started: Number(fields[19]) };
}

export const isCommand = ({ name }: Process): boolean => name !== LAUNCHER && name !== KEEPER;

export const labelAt = (folder: string): Label | undefined =>
  ifThere(() => labelIn(readFileSync(`${folder}/mounts`, "utf8")));

export const otherProcessFolders = (): string[] =>
  readdirSync("/proc").flatMap((name) => (/^\d+$/.test(name) && +name !== process.pid ? `/proc/${name}` : []));

/** Each container's processes, as folders in /proc. */
export function labelledNamespaces(): { label: Label; folders: string[] }[] {
  const byNamespace = new Map<string, string[]>();
  for (const folder of otherProcessFolders()) {
    const namespace = ifThere(() => readlinkSync(`${folder}/ns/mnt`));
    if (namespace) byNamespace.set(namespace, [...(byNamespace.get(namespace) ?? []), folder]);
  }
  return [...byNamespace.values()].flatMap((folders) => {
    let label: Label | undefined;
    // The first may end just now. Three that show no label are enough.
    for (const folder of folders.slice(0, 3)) label ??= labelAt(folder);
    return label ? { label, folders } : [];
  });
}

/** Oldest first. */
export function runningContainers(): Running[] {
  const found = labelledNamespaces().flatMap(({ label, folders }) => {
    const all = folders.flatMap((folder) => processAt(folder) ?? []);
    all.sort((a, b) => a.started - b.started || a.pid - b.pid);
    const [processes, keeper] = [all.filter(isCommand), all.find(({ name }) => name === KEEPER)];
    const first = processes[0] ?? keeper;
    return first ? { ...label, pid: first.pid, keeper: keeper?.pid, processes, since: all[0]?.started ?? 0 } : [];
  });
  return found.sort((a, b) => a.since - b.since);
}
