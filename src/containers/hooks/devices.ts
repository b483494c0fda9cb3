import { mountSteps } from "../runtime/mounts.js";
import { link, type Step } from "../runtime/plan.js";
import { bindMount, type Mount, tmpfsMount } from "../start/request.js";

const DEVICES = ["null", "zero", "full", "random", "urandom", "tty"];
const LINKS = {
  fd: "/proc/self/fd",
  stdin: "/proc/self/fd/0",
  stdout: "/proc/self/fd/1",
  stderr: "/proc/self/fd/2",
  ptmx: "pts/ptmx",
};
const OPTIONAL = ["nofail", "silent"];

export interface MinimalDev {
  /** Whether the container has an IPC namespace, and so shared memory and queues of its own. */
  readonly ownIpc: boolean;
  readonly shmOptions?: readonly string[];
  /** More of the machine's, such as "log", where it has them. */
  readonly extras?: readonly string[];
  /** The caller's terminal, which a new /dev/pts lacks, and `tty` then finds as /dev/console. */
  readonly terminal?: string | undefined;
}

/** A /dev with no disk, GPU or network card. */
export function minimalDevSteps({ ownIpc, shmOptions = [], extras = [], terminal }: MinimalDev): Step[] {
  const fresh = (type: string, target: string, options: string[]): Mount => ({
    source: type,
    target,
    type,
    options: ["x-create=dir", "nosuid", "noexec", ...options],
  });
  const ownMounts = [
    tmpfsMount("/dev/shm", ["nosuid", "nodev", "mode=1777", ...shmOptions]),
    fresh("mqueue", "/dev/mqueue", OPTIONAL),
  ];
  const shared = [...(ownIpc ? [] : ["shm", "mqueue"]), ...extras];
  const mounts = [
    tmpfsMount("/dev", ["nosuid", "mode=755"]),
    ...DEVICES.map((name) => bindMount(`/dev/${name}`)),
    fresh("devpts", "/dev/pts", ["newinstance", "ptmxmode=0666", "mode=620"]),
    ...(ownIpc ? ownMounts : []),
    ...shared.map((name) => bindMount(`/dev/${name}`, undefined, OPTIONAL)),
    ...(terminal ? [bindMount(terminal, "/dev/console", OPTIONAL)] : []),
  ];
  return [
    ...mounts.flatMap((each) => mountSteps(each)),
    ...Object.entries(LINKS).map(([name, to]) => link(`/dev/${name}`, to)),
  ];
}
