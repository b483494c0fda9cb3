/** What a caller asks of the runtime. Where an option is left out, enroot's settings decide. */
import type { Step } from "../runtime/plan.js";

export type Root =
  | {
      /** Under a copy-on-write store, "squashfs" stands for any file that `create` takes. */
      readonly kind: "folder" | "squashfs";
      readonly path: string;
      /** How `list` and `exec` know it while it runs. */
      readonly name?: string | undefined;
      /** Nothing of it is to be kept. So a file gets no template, and a folder is written to with no layer over it. */
      readonly isFleeting?: boolean | undefined;
    }
  /** The machine's own files, with only the request's mounts on top: no drop-ins, hooks or stock mounts. */
  | { readonly kind: "host" };

/** A line of fstab. */
export interface Mount {
  readonly source: string;
  /** Inside the container. */
  readonly target: string;
  /** "none" for a bind, "tmpfs", "squashfs" for a file that is laid over the target, or another of the kernel's. */
  readonly type: string;
  /** As in fstab: rbind, ro, x-create=auto, nofail, size=1g… */
  readonly options: readonly string[];
  /** A negative pass is mounted before the hooks run. The default is 0. */
  readonly pass?: number | undefined;
  /** Where it was asked for, such as "qiskit.toml". Errors begin with it. */
  readonly origin?: string | undefined;
}

export type Namespace = "pid" | "net" | "ipc" | "uts";

export type Variables = Readonly<Record<string, string>>;

/** Changes to an environment, in which undefined removes a variable. */
export type Changes = Readonly<Record<string, string | undefined>>;

/** An entry for a variable that is a list of folders, such as PATH. */
export interface PathEntry {
  readonly name: string;
  readonly folder: string;
  readonly at: "front" | "back";
}

/** What a start takes besides the container. */
export interface Additions {
  /** These beat `inherited`, the image, environ.d and the conf script. Only a hook comes later. */
  readonly env?: Changes | undefined;
  /** Added to the values that result from all of that. */
  readonly paths?: readonly PathEntry[] | undefined;
  /** Mounted last, in order. */
  readonly mounts?: readonly Mount[] | undefined;
  /** Carried out first, outside the container. */
  readonly before?: readonly Step[] | undefined;
  /** Carried out in the finished container, before the command. */
  readonly checks?: readonly Step[] | undefined;
}

/** The later ones' variables win. */
export function combined(...all: readonly Additions[]): Additions {
  return {
    env: Object.assign({}, ...all.map(({ env }) => env)),
    paths: all.flatMap(({ paths = [] }) => paths),
    mounts: all.flatMap(({ mounts = [] }) => mounts),
    before: all.flatMap(({ before = [] }) => before),
    checks: all.flatMap(({ checks = [] }) => checks),
  };
}

export interface StartRequest extends Additions {
  readonly root: Root;
  /** If it is empty, the image's own command runs, or else a shell. */
  readonly command: readonly string[];
  /** Variables that lie beneath the image's, such as a job's. By default there are none. */
  readonly inherited?: Changes | undefined;
  /** The default is the image's, or with the host's root the caller's. */
  readonly workdir?: string | undefined;
  /** Whether the command goes through the image's entrypoint. By default it does. */
  readonly entrypoint?: boolean | undefined;
  /** Whether a login shell reads the image's profile first. */
  readonly login?: boolean | undefined;
  /** A folder keeps what is written. With a squashfs file it is held in memory, and ends with the container. */
  readonly writable?: boolean | undefined;
  readonly remapRoot?: boolean | undefined;
  readonly mountHome?: boolean | undefined;
  /** Added to those that the settings ask for. */
  readonly namespaces?: readonly Namespace[] | undefined;
  /** A hook gets `com.hooks.ssh.enabled` as OCI_ANNOTATION_com__hooks__ssh__enabled. */
  readonly annotations?: Variables | undefined;
  /**
   * Passes Slurm's, PMI's and PMIx's variables and folders in. By default, if PMI_FD or PMIX_RANK is set, or enroot's
   * 50-slurm-pmi.sh is in a hooks.d.
   */
  readonly pmi?: boolean | undefined;
  /** A bash script that may define environ(), mounts(), hooks() and rc(). */
  readonly conf?: string | undefined;
  /** A script on the host, to take the place of the image's /etc/rc. */
  readonly rc?: string | undefined;
  /** The soft limit on open files. Node raises its own to the hard limit, and forgets what it was. */
  readonly openFiles?: number | undefined;
}

/** What `flags` give beats the request, but mounts and variables add up. */
export function overridden(request: Omit<StartRequest, "command">, flags: Omit<StartRequest, "root">): StartRequest {
  const given = Object.fromEntries(Object.entries(flags).filter(([, value]) => value !== undefined));
  return { ...request, ...given, ...combined(request, flags), command: flags.command };
}

/** One container for all who give the same key on this machine. The first to come builds it from its request. */
export interface Sharing {
  readonly key: string;
  /** It lasts until this process has ended, such as the step's slurmstepd, and after that while anything runs in it. */
  readonly ownerPid: number;
}

export interface JoinRequest {
  readonly command: readonly string[];
  /** Over those of the process that is joined. */
  readonly env?: Changes | undefined;
  /** The default is that of the process that is joined. */
  readonly workdir?: string | undefined;
}

export function bindMount(source: string, target = source, options: readonly string[] = [], origin?: string): Mount {
  return { source, target, type: "none", options: ["x-create=auto", "rbind", ...options], origin };
}

export function squashfsMount(file: string, target: string, origin?: string): Mount {
  return { source: file, target, type: "squashfs", options: ["x-create=dir", "ro"], origin };
}

export function tmpfsMount(target: string, options: readonly string[] = [], origin?: string): Mount {
  return { source: "tmpfs", target, type: "tmpfs", options: ["x-create=dir", ...options], origin };
}

/** Hides what is mounted at `target`. */
export function detachMount(target: string, origin?: string): Mount {
  return { source: "none", target, type: "none", options: ["x-detach"], origin };
}
