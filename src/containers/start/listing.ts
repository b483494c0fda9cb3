/** What `list` shows. */
import { readFileSync, readlinkSync } from "node:fs";
import { uptime } from "node:os";
import { ifThere } from "../../host/files.js";
import type { Settings } from "../settings.js";
import { openCatalogue } from "../store/catalogue.js";
import { type Process, processAt, runningContainers } from "./running.js";

/** The unit of /proc's times, on every architecture that we run on. */
const TICKS_A_SECOND = 100;

export interface ListedProcess {
  readonly pid: number;
  readonly name: string;
  readonly state: string;
  readonly started: string;
  readonly elapsedSeconds: number;
  readonly mountNamespace: string;
  readonly userNamespace: string;
  readonly command: readonly string[];
}

export interface Listed {
  readonly name: string;
  readonly root: string;
  /** The first command of each instance that is running. */
  readonly running: readonly ListedProcess[];
}

function describe({ pid, name, state, started }: Process): ListedProcess {
  const namespace = (kind: string): string => readlinkSync(`/proc/${pid}/ns/${kind}`).replace(/\D/g, "");
  const elapsedSeconds = Math.max(0, Math.floor(uptime() - started / TICKS_A_SECOND));
  return {
    pid,
    name,
    state,
    started: new Date(Date.now() - elapsedSeconds * 1000).toISOString(),
    elapsedSeconds,
    mountNamespace: namespace("mnt"),
    userNamespace: namespace("user"),
    command: readFileSync(`/proc/${pid}/cmdline`, "utf8").replace(/\0$/, "").split("\0"),
  };
}

/** The stored containers by name, and then whatever else is running, such as squashfs files. */
export function listContainers(settings: Settings): Listed[] {
  const store = openCatalogue(settings);
  const running = runningContainers().filter(({ root }) => root !== "/");
  const names = new Map(store.names().map((name) => [store.rootOf(name) ?? name, name]));
  for (const { root } of running) if (!names.has(root)) names.set(root, root);
  return [...names].map(([root, name]) => {
    const firsts = running.filter((each) => each.root === root).map(({ pid }) => processAt(`/proc/${pid}`));
    return { name, root, running: firsts.flatMap((first) => (first && ifThere(() => describe(first))) ?? []) };
  });
}
